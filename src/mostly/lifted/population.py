"""The constants in groups whose members neither the evidence nor any formula tells apart."""

from collections.abc import Iterable, Iterator

import numpy as np

from mostly.grounding.instance import Instance
from mostly.grounding.relation import Relation, group_rows
from mostly.language import syntax as s
from mostly.lifted.sentences import MOST_GROUPS, Domain, NotLiftable, Sentences
from mostly.program.arrays import Floats, Ints, Mask, Offsets

UNLISTED, FALSE, TRUE, UNKNOWN = range(4)


class Population:
    """What the evidence says of an atom, its *state*, depends only on the groups of its arguments."""

    def __init__(self, instance: Instance, sentences: Sentences) -> None:
        self._evidence = instance.evidence
        self._domains = instance.domains
        self._codes = self._domains.of_type(s.ANY_TYPE)
        if not len(self._codes):
            self._codes = np.zeros(1, np.int32)  # Nothing mentions it, and it spares every sum an empty case.
        self._require_listed(sentences)
        relations = self._evidence.relations
        self._places = {
            name: [np.searchsorted(self._codes, column) for column in relation.arguments]
            for name, relation in relations.items()
        }
        states = {name: _states(name, relation) for name, relation in relations.items()}
        members = {domain: self._members(domain) for domain in dict.fromkeys(_domains_in(sentences))}
        own = {name: self._own_states(name, states[name]) for name in relations if self._places[name]}
        binary = [name for name, places in self._places.items() if len(places) == 2]
        degrees = [column for name in binary for column in self._degrees(name, states[name])]
        columns = [column.astype(np.int32) for column in (*members.values(), *own.values(), *degrees)]
        first, self._group = group_rows(columns, len(self._codes))
        if len(first) > MOST_GROUPS:
            raise NotLiftable(f"the evidence splits the constants into {len(first):,} groups")

        self.sizes: Offsets = np.bincount(self._group)
        self.within: dict[Domain, Mask] = {domain: mask[first] for domain, mask in members.items()}
        self.alone = {name: int(states[name].sum()) for name in relations if name not in own}
        """The state of each atom without arguments."""
        self.own = {name: column[first] for name, column in own.items()}
        """(groups,) The state of P(x), or of R(x, x)."""
        self.links = {name: self._link_states(name, states[name]) for name in binary}
        """(groups, groups) The state of R(x, y) for distinct x and y."""

    def size(self, domain: Domain) -> int:
        return int(self.sizes[self.within[domain]].sum())

    def spread(self, name: str, means: Floats) -> Floats:
        """A value for each of the predicate's targets, from the `means` of a `WorldSums`."""
        target = self._evidence.relations[name].target
        places = [column[target] for column in self._places[name]]
        if not places:
            return np.full(int(target.sum()), means[0, -1])
        return means[self._group[places[0]], np.where(places[0] == places[-1], -1, self._group[places[-1]])]

    def _require_listed(self, sentences: Sentences) -> None:
        """A functional property skips the rows that list no atom, which the counts do not know of."""
        for declaration in sentences.functions:
            if not self._domains.lists_every_atom(declaration.name):
                raise NotLiftable(f"{declaration.name} is functional, and not all of its atoms are listed")

    def _members(self, domain: Domain) -> Mask:
        if domain is None:
            return np.ones(len(self._codes), bool)
        if isinstance(domain, str):
            mask: Mask = self._codes == self._evidence.codes[domain]
            if not mask.any():
                raise NotLiftable(f'"{domain}" belongs to no type')
            return mask
        codes = self._domains.shared_by(domain)
        if not len(codes):
            raise NotLiftable("a variable ranges over no constants")
        return np.isin(self._codes, codes)

    def _own_states(self, name: str, states: Ints) -> Ints:
        places = self._places[name]
        own = np.zeros(len(self._codes), np.int32)
        same = places[0] == places[-1]
        own[places[0][same]] = states[same]
        return own

    def _degrees(self, name: str, states: Ints) -> Iterator[Offsets]:
        """How many links of each state leave and reach each constant. This sets apart those in a few lone facts."""
        left, right = self._places[name]
        distinct = left != right
        for ends in (left, right):
            yield from np.bincount((ends * 4 + states)[distinct], minlength=4 * len(self._codes)).reshape(-1, 4).T[1:]

    def _link_states(self, name: str, states: Ints) -> Offsets:
        left, right = self._places[name]
        groups = len(self.sizes)
        key = ((self._group[left] * groups + self._group[right]) * 4 + states)[left != right]
        counts = np.bincount(key, minlength=4 * groups**2).reshape(groups, groups, 4)
        pairs = np.outer(self.sizes, self.sizes) - np.diag(self.sizes)
        counts[..., UNLISTED] = pairs - counts.sum(axis=2)
        if (counts.max(axis=2) < pairs).any():
            raise NotLiftable(f"the evidence on {name} tells pairs of constants apart")
        found: Offsets = counts.argmax(axis=2)
        # A group of one has no link within itself. The state of its other links lets it merge with similar groups.
        lone = np.flatnonzero(self.sizes == 1)
        found[lone, lone] = np.minimum(found.max(axis=0), found.max(axis=1))[lone]
        return found


def _states(name: str, relation: Relation) -> Ints:
    true = relation.value == 1
    if not (relation.target | true | (relation.value == 0)).all():
        raise NotLiftable(f"{name} has a value that is neither 0 nor 1")
    return np.where(relation.target, np.int32(UNKNOWN), true + np.int32(FALSE))


def require_few_constants(rules: Iterable[s.Rule]) -> None:
    """Each constant that a rule names is a group of its own. This tells so before thousands of rules are rewritten."""
    named: set[s.Term] = set()
    for rule in rules:
        named.update(t for atom in s.atoms_in(rule.formula) for t in atom.arguments if isinstance(t, s.Constant))
        if len(named) > MOST_GROUPS:
            raise NotLiftable(f"the rules name more than {MOST_GROUPS} constants")


def _domains_in(sentences: Sentences) -> Iterator[Domain]:
    for piece in sentences.pieces():
        yield from piece.domains
        for node in s.walk(piece.formula):
            if isinstance(node, s.Compare):
                yield from (term.text for term in s.terms_of(node) if isinstance(term, s.Constant))

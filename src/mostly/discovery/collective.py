"""Collective rules: those that tie unknown atoms to each other, so that they must be inferred together.

Each candidate is fitted by mean field: a label's feature is the sum of its neighbours' states, observed or predicted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mostly.discovery.examples import Examples
from mostly.discovery.features import Body, FeatureValues, Heads, features_in
from mostly.discovery.formulas import general_head
from mostly.discovery.likelihood import Categorical, LabelDistribution
from mostly.discovery.selection import Fit, fitted
from mostly.discovery.thresholds import rounded
from mostly.discovery.validation import held_out_gains
from mostly.discovery.variables import bound_variable
from mostly.discovery.writing import WEIGHT_DIGITS, WrittenRule
from mostly.grounding.relation import Relation
from mostly.language import syntax as s
from mostly.language.printer import format_formula, format_rule
from mostly.learning.labels import groups_of
from mostly.program.arrays import Floats, Offsets, take_segments

LEAST_GAIN = 3.0
MOST_ATOMS = 400_000  # unknown ones, summed over the parts
MOST_TIES = 5_000_000

_LEAST_FIRST_GAIN = 1.0  # before the unknown atoms have influenced each other
_REFITS = 4
_SWEEPS = 12


@dataclass(frozen=True)
class Tie:
    """Ties an atom to those whose argument at `position` is a neighbour along `link`, or else to its mirror image."""

    link: str | None
    position: int = 0

    def written(self, examples: Examples, weight: float, support: int, gain: float) -> WrittenRule:
        head = general_head(examples.predicate, examples.heads.types)
        terms = list(head.arguments)
        links: tuple[s.Atom, ...] = ()
        if self.link is None:
            terms.reverse()
        else:
            taken = [term.name for term in terms if isinstance(term, s.Variable)]
            types = examples.heads.types
            terms[self.position] = s.Variable(bound_variable(types[self.position], types, taken))
            links = (s.Atom(self.link, (head.arguments[self.position], terms[self.position])),)
        other = s.Atom(head.predicate, tuple(terms))
        formula: s.Formula = s.And((*links, head, other))
        habit = "tend to hold together" if weight > 0 else "tend not to hold together"
        if len(terms) == 1:
            formula = s.Implies(links[0], s.Iff(head, other))
            habit = "tend to agree" if weight > 0 else "tend to differ"
        where = f" where {format_formula(links[0])} holds" if links else ""
        meaning = f"{format_formula(head)} and {format_formula(other)} {habit}{where}, also when both are unknown."
        return WrittenRule(format_rule(s.Rule(formula, rounded(weight, WEIGHT_DIGITS))), meaning, support, gain)


@dataclass(frozen=True)
class CollectiveFit:
    tie: Tie
    fit: Fit
    """Its last column is the tie's. Its last body, which is empty, stands for the tie."""
    gain: float
    support: int


class MeanField:
    def __init__(self, examples: Examples, targets: Relation, fit: Fit) -> None:
        """There is a copy of the unknown atoms for each hidden part, in which that part's labels are unknown too."""
        self._examples = examples
        self._fit = fit
        labels = examples.labels
        hidden = examples.heads.hidden
        facts = examples.graph.facts[examples.predicate]
        self._atoms = facts.atoms.with_rows(labels).with_rows(targets)
        observed = facts.atoms.find(self._atoms)
        known = np.append(facts.atoms.value, np.nan)[observed]
        part = np.append(facts.part, -1)[observed]
        self._parts = np.unique(hidden)
        self._known = np.where(part == self._parts[:, None], np.nan, known)
        self._labelled = np.searchsorted(self._parts, hidden), self._atoms.find(labels)
        self._known[self._labelled] = np.nan
        self._unary = len(labels.arguments) == 1

    def best(self) -> CollectiveFit | None:
        """The tie that gains most beyond what its observed neighbours give."""
        ties = [(tie, matrix) for tie in self._ties() if (matrix := self._neighbours(tie)) is not None]
        if not ties:
            return None
        unknown, columns, likelihood = self._unknown_atoms()
        found = (self._fitted(tie, matrix, unknown, columns, likelihood) for tie, matrix in ties)
        return max((each for each in found if each.gain >= LEAST_GAIN), key=lambda each: each.gain, default=None)

    def _ties(self) -> Iterator[Tie]:
        types = self._examples.heads.types
        if len(types) == 2 and types[0] == types[1]:
            yield Tie(None)
        for name, facts in self._examples.graph.facts.items():
            for position, type_name in enumerate(types):
                plain = not facts.open and not facts.signed and facts.types == (type_name, type_name)
                if plain and position not in self._examples.categories:
                    yield Tie(name, position)

    def _neighbours(self, tie: Tie) -> sparse.csr_array | None:
        """How many groundings each pair of atoms shares."""
        atoms = self._atoms
        if tie.link is None:
            own = np.arange(len(atoms))
            other = atoms.mirrored()
        else:
            sources, ends = self._examples.graph.facts[tie.link].atoms.arguments
            codes, first = np.unique(sources, return_index=True)
            start = np.r_[first, len(sources), len(sources)]
            place = np.searchsorted(codes, atoms.arguments[tie.position])
            place[np.append(codes, -1)[place] != atoms.arguments[tie.position]] = len(codes)
            if np.diff(start)[place].sum() > MOST_TIES:
                return None
            offsets, links = take_segments(start, place)
            own = np.repeat(np.arange(len(atoms)), np.diff(offsets))
            other = atoms.take(own)
            other = replace(
                other, arguments=(*other.arguments[: tie.position], ends[links], *other.arguments[tie.position + 1 :])
            )
        row = atoms.find(other)
        kept = (row >= 0) & (row != own)
        matrix = sparse.csr_array((np.ones(kept.sum()), (own[kept], row[kept])), shape=(len(atoms), len(atoms)))
        return matrix + matrix.T if matrix.nnz else None

    def _unknown_atoms(self) -> tuple[tuple[Offsets, Offsets], Floats, LabelDistribution]:
        """Their places in `_known`, their columns, and how scores give their probabilities."""
        examples = self._examples
        copy, atom = np.nonzero(np.isnan(self._known))
        group = groups_of(self._atoms.arguments, len(self._atoms), examples.categories)
        order = np.lexsort((group[atom], copy))
        copy, atom = copy[order], atom[order]
        heads = Heads(self._atoms.take(atom).arguments, examples.heads.types, self._parts[copy])
        values = FeatureValues(examples.graph, heads, features_in(self._fit.bodies))
        columns = values.columns(self._fit.bodies)
        likelihood = replace(examples.likelihood, offsets=np.zeros(len(atom)))
        if isinstance(likelihood, Categorical):
            # Where the true category is observed, the others are targets that the hard rule sets to 0.
            key = copy * len(self._atoms) + group[atom]
            settled = np.nonzero(self._known == 1)
            free = ~np.isin(key, settled[0] * len(self._atoms) + group[settled[1]])
            self._known[copy[~free], atom[~free]] = 0.0
            likelihood = replace(likelihood, group=key[free], offsets=np.zeros(free.sum()))
            return (copy[free], atom[free]), columns[:, free], likelihood
        return (copy, atom), columns, likelihood

    def _pull(self, matrix: sparse.csr_array, values: Floats) -> Floats:
        """What the tie adds to each atom's score, for each unit of its weight."""
        return (matrix @ np.nan_to_num(2 * values - 1 if self._unary else values).T).T

    def _fitted(
        self,
        tie: Tie,
        matrix: sparse.csr_array,
        unknown: tuple[Offsets, Offsets],
        columns: Floats,
        model: LabelDistribution,
    ) -> CollectiveFit:
        likelihood = self._examples.likelihood
        start = self._fit
        weights = np.append(start.weights, 0.0)
        values = self._known.copy()
        values[unknown] = model.means(start.weights @ columns)
        bodies: Sequence[Body] = (*start.bodies, ())
        for number in range(_REFITS):
            column = self._pull(matrix, values)[self._labelled]
            fit = fitted(likelihood, tuple(bodies), np.vstack([start.columns, column]), weights)
            if number == 0 and start.loss - fit.loss < _LEAST_FIRST_GAIN:
                break
            weights = (weights + fit.weights) / 2 if number else fit.weights
            base = weights[:-1] @ columns
            for _ in range(_SWEEPS if number + 1 < _REFITS else 0):
                new = model.means(base + weights[-1] * self._pull(matrix, values)[unknown])
                values[unknown] = (values[unknown] + new) / 2
        support = self._examples.count(np.diff(matrix.indptr)[self._labelled[1]] > 0)
        return CollectiveFit(tie, fit, self._gain_beyond_observed(matrix, fit), support)

    def _gain_beyond_observed(self, matrix: sparse.csr_array, fit: Fit) -> float:
        likelihood = self._examples.likelihood
        columns = np.vstack([self._pull(matrix, self._known)[self._labelled], fit.columns])
        both = fitted(likelihood, fit.bodies[-1:], columns, np.append(0.0, fit.weights))
        return float(held_out_gains(likelihood, both, self._examples.fold, exact=True)[0])


def fits_in_memory(examples: Examples, targets: Relation) -> bool:
    parts = len(np.unique(examples.heads.hidden))
    listed = len(examples.graph.facts[examples.predicate].atoms) + len(targets) + len(examples.heads)
    return parts * len(targets) + len(examples.heads) <= MOST_ATOMS and parts * listed <= 10 * MOST_ATOMS

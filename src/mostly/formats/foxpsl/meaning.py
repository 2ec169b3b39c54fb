"""A foxPSL program as a model: every atom over the declared classes that is not a fact is unknown."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from mostly.data.sources import bind
from mostly.errors import unknown_name
from mostly.formats.foxpsl.statements import FoxProgram, read_program
from mostly.formats.loaded import Conventions, Loaded
from mostly.formats.trees import plain_name
from mostly.language import syntax as s
from mostly.language.clauses import as_clause, signed_atoms
from mostly.language.properties import general_atom
from mostly.language.schema import Predicate, analyse
from mostly.language.slips import warn_of_slips

_PRIOR_WEIGHT = 0.01
_Signatures = dict[str, tuple[str, ...]]


def read_foxpsl(text: str, name: str) -> Loaded:
    program = read_program(text, name)
    signatures = {each.name: each.types for each in program.predicates}
    for atom in _atoms(program):
        if atom.predicate not in signatures:
            remedy = f"Declare it, as in predicate: {atom.predicate}(_)"
            raise unknown_name("predicate", atom.predicate, signatures, atom.span, remedy)
    classes = {*program.classes, *(each for types in signatures.values() for each in types)}
    unclassed = plain_name("Individual", classes)
    statements: list[s.Statement] = [
        s.TypeDeclaration(unclassed if name == s.ANY_TYPE else name, tuple(dict.fromkeys(members)))
        for name, members in program.classes.items()
    ]
    statements += program.predicates
    atoms = {each.name: general_atom(each.name, len(each.types), each.span) for each in program.predicates}
    statements += [s.Target((atom,), span=atom.span) for name, atom in atoms.items() if name not in program.closed]
    priors = [rule for name, prior in program.priors.items() for rule in _prior_rules(atoms[name], prior)]
    analyse(s.Theory("soft", (*program.predicates, *program.rules, *program.facts)))  # The rest relies on the arities.
    warn_of_slips(program.rules)
    guards: dict[str, str] = {}
    rules = [_within_classes(rule, signatures, guards) for rule in program.rules]
    statements += [s.PredicateDeclaration(guard, (name,)) for name, guard in guards.items()]
    statements += [*rules, *priors, *program.facts]
    model = Loaded(
        s.Theory("soft", tuple(statements)), conventions=Conventions(drops_broken_constraints=True), paths=(name,)
    )
    complete = partial(_with_members, model, program, guards)
    return replace(complete(None), with_data=complete) if guards else model


def _atoms(program: FoxProgram) -> Iterable[s.Atom]:
    return [*(atom for rule in program.rules for atom in s.atoms_in(rule.formula)), *(f.atom for f in program.facts)]


def _prior_rules(atom: s.Atom, prior: float) -> Iterator[s.Rule]:
    """Two weak squared rules, whose joint optimum is the prior."""
    if prior > 0:
        yield s.Rule(atom, _PRIOR_WEIGHT, True, span=atom.span)
    if prior < 1:
        weight = _PRIOR_WEIGHT * ((1 - prior) / prior if prior else 1)
        yield s.Rule(s.Not(atom), weight, True, span=atom.span)


def _within_classes(rule: s.Rule, signatures: _Signatures, guards: dict[str, str]) -> s.Rule:
    """A variable ranges over the individuals that are in all of its classes.

    Premises see to that by themselves. A class that only the head names becomes a further premise, which is always 1.
    """
    if isinstance(rule.formula, s.Arithmetic):
        return rule

    def places(atoms: Iterable[s.Atom]) -> dict[tuple[s.Variable, str], None]:
        pairs = (pair for atom in atoms for pair in zip(atom.arguments, signatures[atom.predicate], strict=True))
        return {(term, name): None for term, name in pairs if isinstance(term, s.Variable)}

    every = places(s.atoms_in(rule.formula))
    classes = Counter(term.name for term, _ in every)
    if len(classes) == len(every):
        return rule
    binding = places(atom for atom, positive in signed_atoms(as_clause(rule.formula)) if not positive)
    free = set(s.free_variables(rule.formula))
    premises = []
    for term, name in every:
        if term.name in free and name != s.ANY_TYPE and classes[term.name] > 1 and (term, name) not in binding:
            guard = guards.setdefault(name, plain_name(f"is{name}", [*signatures, *guards.values()]))
            premises.append(s.Atom(guard, (term,)))
    return replace(rule, formula=s.Implies(s.conjunction(premises), rule.formula)) if premises else rule


def _with_members(model: Loaded, program: FoxProgram, guards: dict[str, str], data: Any, **_: Any) -> Loaded:
    """Lists the members of the classes that are premises. Tables may add to them."""
    signatures = {each.name: each.types for each in program.predicates}
    members = [(name, text) for name, texts in program.classes.items() for text in texts]
    for atom in _atoms(program):
        pairs = zip(signatures[atom.predicate], atom.arguments, strict=True)
        members += [(name, term.text) for name, term in pairs if isinstance(term, s.Constant)]
    bindings = bind(data, (Predicate(name, len(types), types) for name, types in signatures.items()))
    for binding in (each for each in bindings if each.role != "truth"):
        types = signatures[binding.predicate]
        for name, column in zip(types, binding.read(len(types)).arguments, strict=True):
            members += [(name, str(cell)) for cell in column.unique().to_pylist()]
    facts = [
        s.Fact(s.Atom(guards[name], (s.Constant(text),))) for name, text in dict.fromkeys(members) if name in guards
    ]
    return replace(model, theory=s.Theory("soft", (*model.theory.statements, *facts)), bindings=tuple(bindings))

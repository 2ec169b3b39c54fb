"""A program's formulas as rules, with the meaning that its dialect gives them."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from mostly.errors import MostlyError
from mostly.formats.mln.formulas import Starred
from mostly.formats.mln.normal_form import (
    ConstantsOfType,
    NormalForm,
    TooManyClauses,
    is_one_clause,
    is_tautology,
    weight_shares,
)
from mostly.formats.mln.program import MlnProgram, Sentence
from mostly.language import syntax as s
from mostly.language.clauses import Literal, map_children, substitute
from mostly.language.rule_checks import in_atoms

COPY_LIMIT = 200_000
"""The most copies that the marks + and * may make of one formula."""


@dataclass(frozen=True)
class Origin:
    """Where a rule comes from."""

    sentence: Sentence
    copy: s.Formula
    """The sentence with constants for its `+` variables and signs for its stars. Its clauses share this object."""
    constants: dict[str, str]
    """What its `+` variables stand for."""
    clause: int
    """Its number among the rules of that copy."""
    share: float
    """Its part of the copy's weight. It is negative where the rule is a conjunction's opposite."""
    formula: s.Formula
    """That of the rule, without the atoms that only give a variable its range."""
    types: dict[str, str]

    def as_sentence(self, weight: float) -> Sentence:
        own = replace(self.sentence, formula=self.formula, types=self.types, per_constant=(), unordered=())
        return own if own.hard else replace(own, weight=float(weight))


def rules_of(
    program: MlnProgram, domain: ConstantsOfType, *, learning: bool, fixed_domain: bool = True
) -> list[tuple[s.Rule, Origin]]:
    """Without `fixed_domain` the rules serve several databases, so none may write an existential out."""
    found = []
    for sentence in program.sentences:
        whole = program.dialect != "alchemy"
        # Copies that all have one weight add up to the formula itself, unless a clause lacks the variable.
        expand = not sentence.hard and (
            learning or bool(sentence.unordered) or not (whole or is_one_clause(sentence.formula))
        )
        for copy, constants in _copies(sentence, domain, expand):
            form = NormalForm(sentence.types, None if sentence.hard else domain, sentence.span)
            parts = [(copy, 1.0)] if whole else _shared(copy, sentence, form)
            if form.written_out and not fixed_domain:
                message = "existentials over several clauses are not supported with several databases"
                raise MostlyError(message, sentence.span, "Merge the databases, or give --dialect pracmln.")
            for number, (formula, share) in enumerate(parts):
                weight = None if sentence.hard else (sentence.weight or 0.0) * share + 0.0
                body = sentence.cardinality or _marked(_anchored(formula, form.types, program), sentence)
                rule = s.Rule(body, weight, weight_atom=sentence.weight_atom, span=sentence.span)
                found.append((rule, Origin(sentence, copy, constants, number, share, formula, form.types)))
    return found


def _shared(formula: s.Formula, sentence: Sentence, form: NormalForm) -> list[tuple[s.Formula, float]]:
    if not sentence.hard:
        shares = weight_shares(form.clauses(formula))
    else:
        try:
            shares = [(clause, 1.0) for clause in form.clauses(formula) if not is_tautology(clause)]
        except TooManyClauses:
            return [(formula, 1.0)]
    return [(s.disjunction([each.signed for each in clause]), share) for clause, share in shares]


def _copies(sentence: Sentence, domain: ConstantsOfType, expand: bool) -> Iterator[tuple[s.Formula, dict[str, str]]]:
    """A `+` variable whose type has no constants yet stays a variable."""
    stars = sum(isinstance(node, Starred) for node in s.walk(sentence.formula)) if "*" in sentence.text else 0
    if not (stars or sentence.per_constant):
        yield sentence.formula, {}
        return
    free = s.free_variables(_unquantified(sentence.formula))
    names = [name for name in sentence.per_constant if expand and name in free and domain(sentence.types[name])]
    domains = [domain(sentence.types[name]) for name in names]
    if math.prod(map(len, domains)) * 2**stars > COPY_LIMIT:
        message = f"the marks + and * would make more than {COPY_LIMIT:,} copies of this formula"
        raise MostlyError(message, sentence.span, "Mark fewer variables, or keep fewer constants.")
    unordered = [index for index, name in enumerate(names) if name in sentence.unordered]
    for signs in itertools.product((True, False), repeat=stars):
        signed = _signed(sentence.formula, iter(signs)) if stars else sentence.formula
        seen = set()
        for texts in itertools.product(*domains):
            ordered = [text for index, text in enumerate(texts) if index not in unordered]
            if (key := (*ordered, *sorted(texts[index] for index in unordered))) not in seen:
                seen.add(key)
                constants = dict(zip(names, texts, strict=True))
                terms = {name: s.Constant(text) for name, text in constants.items()}
                yield substitute(_unquantified(signed), terms) if terms else signed, constants


def _unquantified(formula: s.Formula) -> s.Formula:
    while isinstance(formula, s.Quantified) and formula.kind == "forall":
        formula = formula.body
    return formula


def _signed(formula: s.Formula, signs: Iterator[bool]) -> s.Formula:
    if isinstance(formula, Starred):
        return formula.operand if next(signs) else s.Not(formula.operand, span=formula.span)
    return map_children(formula, lambda child: _signed(child, signs))


def _marked(formula: s.Formula, sentence: Sentence) -> s.Formula:
    """A `+` variable that only the head holds is no slip, and is renamed to say so in the rule language too."""
    if not (sentence.per_constant and isinstance(formula, s.Implies)):
        return formula
    in_body = s.free_variables(formula.body)
    names = [name for name in sentence.per_constant if name not in in_body and f"{name}_" not in sentence.types]
    return substitute(formula, {name: s.Variable(f"{name}_") for name in names})


def _anchored(formula: s.Formula, types: dict[str, str], program: MlnProgram) -> s.Formula:
    """A variable gets its range from an atom. One that a clause only compares is given a disjunct that never holds."""
    if not any(isinstance(node, s.Compare) for node in s.walk(formula)):
        return formula
    formula = _anchor_bound(formula, types, program)
    ranged = in_atoms(formula)
    loose = [name for name in s.free_variables(formula) if name not in ranged]
    return s.Or((formula, *(_never(name, types[name], program) for name in loose))) if loose else formula


def _anchor_bound(formula: s.Formula, types: dict[str, str], program: MlnProgram) -> s.Formula:
    formula = map_children(formula, lambda child: _anchor_bound(child, types, program))
    if isinstance(formula, s.Quantified):
        loose = [each.name for each in formula.variables if each.name not in in_atoms(formula.body)]
        if loose:
            return replace(formula, body=s.Or((formula.body, *(_never(name, types[name], program) for name in loose))))
    if isinstance(formula, s.Not) and isinstance(formula.operand, s.Compare) and formula.operand.operator == "==":
        return replace(formula.operand, operator="!=")
    return formula


def _never(name: str, type_name: str, program: MlnProgram) -> s.Formula:
    declared = min(
        (each for each in program.predicates.values() if type_name in each.types), key=lambda d: len(d.types)
    )
    terms = [s.Variable(name if each == type_name else f"{name}_{each}_") for each in declared.types]
    atom = s.Atom(declared.name, tuple(terms))
    others = tuple(dict.fromkeys(term for term in terms if term.name != name))
    contradiction = s.And((atom, s.Not(atom)))
    return s.Quantified("exists", others, contradiction) if others else contradiction


def literals_of(rule: s.Rule) -> list[Literal]:
    """Each atom of a rule, with the sign that it has there. Both signs count under `<=>`."""

    def visit(formula: s.Formula | s.Arithmetic, signs: tuple[bool, ...]) -> Iterator[Literal]:
        if isinstance(formula, s.Atom):
            yield from (Literal(formula, sign) for sign in signs)
        for index, child in enumerate(s.children(formula)):
            negated = isinstance(formula, s.Not) or (isinstance(formula, s.Implies) and index == 0)
            yield from visit(child, (True, False) if isinstance(formula, s.Iff) else tuple(x != negated for x in signs))

    return list(visit(rule.formula, (True,)))

"""RockIt's cardinality constraints, such as `|y| !Runs(y) v Votes(x, y) <= 1`, as arithmetic rules."""

import re

from mostly.errors import MostlyError
from mostly.formats.mln.program import MlnProgram
from mostly.formats.trees import Text
from mostly.language import syntax as s
from mostly.language.clauses import as_clause, substitute
from mostly.language.pieces import Token

NUMBER_TYPE = "float_"
_FORM = re.compile(r"\|(n(?:,n)*)\|.+[<>]=0")
_REMEDY = "Count one atom of an open predicate, and let each atom of a starred one hold at most one counted variable."


def split_cardinality(tokens: list[Token], shape: str, text: Text) -> tuple[list[Token], list[Token]]:
    """The counted variables, and the tokens of the clause."""
    found = _FORM.fullmatch(shape)
    if not (found and tokens[-1].isdecimal()):
        remedy = "Write |y| Votes(x, y) <= 1, with <= or >= and a whole number."
        raise text.error("this is not a cardinality constraint", tokens[0], remedy)
    return tokens[1 : found.end(1) : 2], tokens[found.end(1) + 1 : -2]


def as_sum(
    clause: s.Formula, counted: list[s.Variable], relation: str, bound: float, program: MlnProgram
) -> s.Arithmetic:
    """The clause's open atom, summed over the `counted` variables where its closed literals are all false."""
    atoms = []
    conditions = []
    for literal in as_clause(clause):
        atom = literal.formula
        if not isinstance(atom, s.Atom) or not (literal.positive or program.predicates[atom.predicate.lower()].closed):
            raise MostlyError("such cardinality constraints are not supported", atom.span, _REMEDY)
        if program.predicates[atom.predicate.lower()].closed:
            conditions.append(_condition(atom, literal.positive, program))
        else:
            atoms.append(atom)
    if len(atoms) != 1:
        raise MostlyError(f"cardinality constraints on {len(atoms)} open atoms are not supported", clause.span, _REMEDY)
    in_atom = s.free_variables(atoms[0])
    for variable in counted:
        if variable.name not in in_atom:
            raise MostlyError(f"{variable.name} is counted, but {atoms[0].predicate} lacks it", variable.span, _REMEDY)
    filters: dict[s.Variable, list[s.Formula]] = {}
    for condition in conditions:
        names = s.free_variables(condition)
        variable, *others = [each for each in counted if each.name in names] or counted[:1]
        if others or not set(names).issubset(in_atom):
            raise MostlyError("such cardinality constraints are not supported", condition.span, _REMEDY)
        filters.setdefault(variable, []).append(condition)
    summed = substitute(atoms[0], {each.name: s.SumVariable(each.name, span=each.span) for each in counted})
    assert isinstance(summed, s.Atom)
    return s.Arithmetic(
        (s.Summand(s.Number(1.0), summed),),
        "<=" if relation == "<=" else ">=",
        (s.Summand(s.Number(bound)),),
        filters=tuple(s.Filter(name, s.conjunction(found)) for name, found in filters.items()),
        span=clause.span,
    )


def _condition(atom: s.Atom, positive: bool, program: MlnProgram) -> s.Formula:
    """Where the literal is false. A number in it does not tell one constraint from another."""
    places = zip(atom.arguments, program.predicates[atom.predicate.lower()].types, strict=True)
    numbers = tuple(term for term, name in places if name == NUMBER_TYPE and isinstance(term, s.Variable))
    listed = s.Quantified("exists", numbers, atom, span=atom.span) if numbers else atom
    return s.Not(listed, span=atom.span) if positive else listed

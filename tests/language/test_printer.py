from typing import get_args

from hypothesis import given, settings
from hypothesis import strategies as st

from mostly.language import syntax as s
from mostly.language.parser import parse, parse_formula
from mostly.language.printer import format_atom, format_formula, format_number, format_theory
from mostly.language.spelling import KEYWORDS


def tuples(items, least=0, most=3, **options):
    return st.lists(items, min_size=least, max_size=most, **options).map(tuple)


names = st.sampled_from(["X", "Y", "Most", "é_1", "e5", "integers"]) | st.sampled_from(sorted(KEYWORDS))
floats = st.sampled_from([1.0, -1.0, 1e-7]) | st.floats(allow_nan=False, allow_infinity=False)
families = st.sampled_from(["lukasiewicz", "godel", "product"])
variables = st.builds(s.Variable, names)
terms = variables | st.builds(s.Constant, st.text(max_size=4))
atoms = st.builds(s.Atom, names, tuples(terms))
comparisons = st.builds(s.Compare, st.sampled_from(["==", "!=", "%"]), terms, terms)
values = st.builds(s.Number, floats) | st.builds(s.Mean, names)
formulas = st.recursive(
    atoms | comparisons | values,
    lambda inner: st.one_of(
        st.builds(s.Not, inner, st.sampled_from(["lukasiewicz", "godel"])),
        st.builds(s.And, tuples(inner, 2), families),
        st.builds(s.Or, tuples(inner, 2), families),
        st.builds(s.Implies, inner, inner, families | st.just("kleene")),
        st.builds(s.Iff, inner, inner),
        st.builds(s.Quantified, st.sampled_from(["exists", "forall", "forall*"]), tuples(variables, 1), inner),
        st.builds(s.SoftQuantified, names, tuples(variables, 1), inner, inner),
    ),
    max_leaves=8,
)
coefficients = st.recursive(
    values | st.builds(s.Cardinality, names),
    lambda inner: st.builds(s.Operation, st.sampled_from(["+", "-", "*", "/", "min", "max"]), inner, inner),
    max_leaves=5,
)
summed_atoms = st.builds(s.Atom, names, tuples(terms | st.builds(s.SumVariable, names)))
sums = tuples(st.builds(s.Summand, coefficients, st.none() | summed_atoms), 1)
filters = tuples(st.builds(s.Filter, variables, formulas), most=2, unique_by=lambda each: each.variable)
arithmetic = st.builds(s.Arithmetic, sums, st.sampled_from(["<=", ">=", "="]), sums, tuples(comparisons), filters)
ranges = st.builds(lambda start, size: range(start, start + size), st.integers(-99, 99), st.integers(0, 9))
smoothings = st.none() | st.builds(s.Smoothing, floats, values)
statements = st.one_of(
    st.builds(s.Rule, formulas | arithmetic),
    st.builds(s.Rule, formulas | arithmetic, st.floats(allow_nan=False), st.booleans()),
    st.builds(s.TypeDeclaration, names, tuples(st.text()) | ranges),
    st.builds(
        s.PredicateDeclaration, names, tuples(names | st.just("_")), tuples(st.sampled_from(get_args(s.Property)))
    ),
    st.builds(
        s.QuantifierDeclaration,
        names,
        floats,
        floats,
        st.sampled_from(get_args(s.Semantics)),
        st.booleans(),
        smoothings,
    ),
    st.builds(s.Fact, atoms, floats),
    st.builds(s.Target, tuples(atoms, 1), st.none() | formulas),
)


@settings(max_examples=200)
@given(st.builds(s.Theory, st.sampled_from(get_args(s.Logic)), tuples(statements, 1)))
def test_theories_parse_back(theory):
    assert parse(format_theory(theory)) == theory


@settings(max_examples=200)
@given(formulas)
def test_formulas_parse_back(formula):
    assert parse_formula(format_formula(formula)) == formula


@settings(max_examples=100)
@given(arithmetic)
def test_sums_parse_back(rule):
    theory = s.Theory(statements=(s.Rule(rule),))
    assert parse(format_theory(theory)) == theory


@given(tuples(st.text()))
def test_any_constant_survives_on_one_line(constants):
    text = format_atom("P", constants)
    assert len(text.splitlines()) == 1
    assert parse_formula(text) == s.Atom("P", tuple(map(s.Constant, constants)))


def test_numbers_are_short_and_readable_by_java_psl():
    assert [format_number(x) for x in (2.0, 0.1, 1e-7, 1e22, -0.0)] == ["2", "0.1", "1e-7", "1e22", "0"]

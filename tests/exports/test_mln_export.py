"""A Boolean model, written as Alchemy's files and read back, gives every world the same probability."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracles.models import Writer
from oracles.peer_files import atom_names, boolean_worlds, grounded, probabilities
from oracles.semantics import Semantics

from mostly import Model, MostlyError
from mostly.exports.mln import to_mln
from mostly.formats.mln import load_mln
from mostly.language.parser import parse
from mostly.language.printer import format_theory
from mostly.program.hinges import Hinges, Penalties
from mostly.settings import Settings
from mostly.solvers.mip import solve_mip
from mostly.translation import extent_of, to_markov_logic

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
HEAD = 'logic boolean\ntype T = {"a", "B c"}\npredicate P(T)\npredicate Q(T)\npredicate R(T, T)\n'


def read_back(text, folder):
    paths = to_mln(parse(text)).write(folder / "m.mln", inputs=())
    return load_mln(paths[:1], paths[1:2], dialect="alchemy")


class FirstOrder(Writer):
    def soft_quantifier(self, depth):
        return self.quantified("exists", depth)

    def quantified(self, kind, depth):
        return super().quantified(kind.rstrip("*"), depth)

    def comparison(self, text):
        return (super().comparison(text) or "").replace("%", "!=")


def least_cost(grounding, world):
    """The objective with the named atoms fixed, which determine the others; None if the hard rules forbid it."""
    program, names = grounding.program, atom_names(grounding)
    fixed = np.array([names.index(name) for name in world], np.int32)
    rule = np.full(len(fixed), len(program.penalties), np.int32)
    pins = Hinges(np.arange(len(fixed) + 1), fixed, np.ones(len(fixed)), -np.array(list(world.values())), rule)
    old = program.penalties
    penalties = Penalties(np.append(old.weight, np.inf), np.append(old.squared, False), np.append(old.two_sided, True))
    pinned = replace(program, rows=Hinges.join([program.rows, pins]), penalties=penalties)
    solution = solve_mip(pinned, Settings(tolerance=1e-9), boolean=True)
    return None if solution.status == "infeasible" else solution.objective


@settings(max_examples=6)
@given(random=st.randoms(use_true_random=True))
def test_random_formulas_keep_their_meaning(random, tmp_path_factory):
    writer = FirstOrder(random, "boolean")
    text = "\n".join([*writer.header(3), *(writer.rule("formula") for _ in range(2))])
    oracle = Semantics(text)
    worlds = [
        dict(zip(oracle.targets, row, strict=True)) for row in itertools.product((0.0, 1.0), repeat=len(oracle.targets))
    ]
    scores = [oracle.score(world) for world in worlds]
    assume(any(not violation for _, violation in scores))
    grounding, differences = grounded(read_back(text, tmp_path_factory.mktemp("mln"))), []
    for world, (objective, violation) in zip(worlds, scores, strict=True):
        named = {f"{name}({','.join(row)})".removesuffix("()"): value for (name, row), value in world.items()}
        cost = least_cost(grounding, named)
        assert (cost is None) == (violation > 0), text
        differences += [] if cost is None else [cost - objective]
    assert np.ptp(differences) < 1e-6, text


@pytest.mark.parametrize(
    "body",
    [
        "target P(X), Q(X)\n2: P(X) <-> Q(X)\n-1: P(X)\n10: !Q(X)",
        "target P(X), Q(X)\n1.5: forall X: P(X)\n1e-7: exists X: P(X) & Q(X)\n1: P(X) & 1 | 0",
        'target P(X)\nfact Q("a")\n-inf: P(X) & Q(X)\n1: P(X) | R(X, X)',
        'target P(X) where Q(X)\nfact Q("a")\n1: P(X) & P(Y) | Q(X)\n0.5: !(exists X: P(X))',
        "predicate V(T, T) functional inverse_functional\ntarget V(X, Y)\n1: V(X, X)",
        'predicate V(T, T) symmetric partial_functional\ntarget V(X, Y)\n1: V("a", Y)',
        'predicate V(T, T) symmetric\nfact V("a", "B c")\ntarget P(X)\n1: V(X, "a") -> P(X)\nP(+X) >= 1 .',
        'type D = 8..11\npredicate On(D)\ntarget On(D), Rain\n1: On(A) & On(B) & (A % B) -> Rain\n1: On("9") & !Rain',
        'target Loose(X) where Seen(X)\nfact Seen("it\'s a\\\\b-c")\nfact Seen(7)\n1: Seen(X) -> Loose(X)',
    ],
)
def test_each_kind_of_rule_keeps_the_probabilities(body, tmp_path):
    expected = probabilities(Model(HEAD + body)._bound.loaded)
    found = probabilities(read_back(HEAD + body, tmp_path))
    assert {name: found[name] for name in found if not name.startswith("Part")} == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("sentence", ["forall* X, Y: R(X, Y) <-> P(X)", "exists X forall* Y: R(X, Y)"])
def test_translated_statistical_quantifiers_keep_the_costs_of_worlds(sentence, tmp_path):
    model = Model(f"{HEAD}target R(X, Y)\n3: {sentence}")
    instance = model._bound.read(1)
    translated = to_markov_logic(instance.schema, extent_of(instance), task="marginals").theory
    original, back = grounded(model._bound.loaded), grounded(read_back(format_theory(translated), tmp_path))
    worlds, costs = (each[::5] for each in boolean_worlds(original))
    found = [least_cost(back, dict(zip(atom_names(original), world, strict=True))) for world in worlds]
    assert np.ptp(costs) > 1 and np.ptp(found - costs) < 1e-6


def test_a_model_without_data_is_one_file_of_plain_clauses():
    export = to_mln(parse("logic boolean\n1.5: Smokes(X) -> Cancer(X)\n10: !Smokes(X)"))
    assert export.text == (
        "// mostly: --dialect alchemy\n\n"
        "Smokes(cancer_0)\nCancer(cancer_0)\n\n1.5 Smokes(a1) => Cancer(a1)\n10.000000001 !Smokes(a1)\n"
    )
    assert not export.companions


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("1: exists X forall* Y: R(X, Y)", r"forall\*"),
        ("1: Most(Y, R(X, Y), P(Y)) -> P(X)", "a soft quantifier"),
        ("1: P(+X) <= 1", "this arithmetic rule"),
        ("1: R(X, Y) & (X % Y)", "the order of constants"),
        ("1: P(X) -> S(X)\npredicate S(U)", "a variable of several types"),
    ],
)
def test_what_alchemy_cannot_say_is_refused_at_its_place(rule, message):
    with pytest.raises(MostlyError, match=f":6:.*Alchemy cannot express {message}"):
        to_mln(parse(HEAD + rule))


def test_no_file_is_written_over_an_input(tmp_path):
    (tmp_path / "m.db").write_text("mine")
    with pytest.raises(MostlyError, match="would overwrite"):
        to_mln(parse(HEAD + 'fact P("a")')).write(tmp_path / "m.mln", inputs=[str(tmp_path / "m.db")])
    assert [path.name for path in tmp_path.iterdir()] == ["m.db"]

"""Real predicates, `@Ramp` and the other views, against nested loops and in every task."""

import itertools
import math
import random
import re

import numpy as np
import pytest
from oracles.models import random_model
from oracles.semantics import Semantics

import mostly
from mostly import Model, MostlyError
from mostly.grounding import planning
from mostly.grounding.grounder import ground
from mostly.language.parser import parse
from mostly.language.printer import format_theory
from mostly.learning.dataset import read_dataset
from mostly.solvers.graph import score

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")

# By the name that a view's predicate has: its base, its text, and its value for an observed value.
VIEWS = {
    "@Ramp[E, -1, 7]": ("E", "@Ramp[{}, -1, 7]", lambda x: min(1, max(0, (x + 1) / 8))),
    "@Ramp[E, 3, 3]": ("E", "@Ramp[{}, 3, 3]", lambda x: float(x >= 3)),
    "@Known[E]": ("E", "@Known[{}]", lambda x: 1.0),
    "@Ramp[C, 0.25, 2]": ("C", "@Ramp[{}, 0.25, 2]", lambda x: max(0, (x - 0.25) / 1.75)),
    "@False[D]": ("D", "@False[{}]", lambda x: 1 - x),
    "@True[Q]": ("Q", "@True[{}]", lambda x: x),
    "@False[P]": ("P", "@False[{}]", lambda x: 1 - x),
    "@Known[R]": ("R", "@Known[{}]", lambda x: 1.0),
    "@Listed[Q]": ("Q", "@Listed[{}]", lambda x: 1.0),
}


class ViewSemantics(Semantics):
    def __init__(self, text):
        super().__init__(text)
        facts = dict(self.facts)
        for name, (base, _, value) in VIEWS.items():
            self.signatures[name] = self.signatures[base]
            self.facts |= {(name, row): value(x) for (predicate, row), x in facts.items() if predicate == base}
        self.facts |= {("@Listed[Q]", row): 1.0 for predicate, row in self.targets if predicate == "Q"}
        self.listed |= set(self.facts)


def model_with_views(chance, logic, kinds, **sizes):
    """A random model in which E is real, and some atoms of the rules are read through views."""

    def through_view(match, keep):
        texts = [text for base, text, _ in VIEWS.values() if base == match[0][0]]
        return match[0] if chance.random() < keep else chance.choice(texts).format(match[0])

    lines = []
    for line in random_model(chance, logic, kinds, **sizes).splitlines():
        if line.startswith("predicate E"):
            line += " real"
        elif line.startswith("fact E"):
            line = f"{line.partition(' = ')[0]} = {chance.choice([-4, 0, 1.5, 3, 6, 250])}"
        elif not re.match("logic|type|predicate|quantifier|fact|target", line):
            rule, brace, filters = line.partition("{")
            in_sum = re.search(r"[<>]=| = ", rule)
            rule = re.sub(r"\bE\([^()]*\)", lambda match: through_view(match, 0.6 if in_sum else 0), rule)  # noqa: B023
            rule = re.sub(r"\b[CDPQR]\([^()]*\)", lambda match: through_view(match, 0.6), rule)
            line = rule + brace + re.sub(r"\bE\([^()]*\)", lambda match: through_view(match, 0), filters)
        lines.append(line)
    return "\n".join(lines)


def target_keys(grounding):
    evidence = grounding.evidence
    return [
        (name, tuple(evidence.constants.text(column[row]) for column in relation.arguments))
        for name, relation in evidence.relations.items()
        for row in np.flatnonzero(relation.target)
    ]


KINDS = {"soft": ["clause", "compound", "arithmetic"], "boolean": ["formula", "arithmetic"], "fuzzy": ["formula"]}


@pytest.mark.parametrize("logic", KINDS)
@pytest.mark.parametrize("many_rules", [1, planning.MANY_RULES])
@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 40), marks=pytest.mark.slow)])
def test_every_world_scores_as_by_nested_loops(monkeypatch, logic, many_rules, seeds):
    monkeypatch.setattr(planning, "MANY_RULES", many_rules)
    for seed in seeds:
        chance = random.Random(seed)
        text = model_with_views(chance, logic, KINDS[logic])
        assert parse(format_theory(parse(text))) == parse(text)
        oracle, grounding = ViewSemantics(text), ground(Model(text)._bound.read(1), 1, complete=True)
        for _ in range(2):
            values = np.array([chance.random() for _ in oracle.targets])
            values = values.round() if logic == "boolean" else values
            world = dict(zip(target_keys(grounding), values, strict=True))
            assert score(grounding.program, values) == pytest.approx(oracle.score(world), abs=1e-6), text


@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 30), marks=pytest.mark.slow)])
def test_boolean_marginals_and_the_most_probable_world_as_by_enumeration(seeds):
    feasible = 0
    for seed in seeds:
        text = model_with_views(random.Random(seed), "boolean", ["clause", "formula"], most_targets=3)
        oracle = ViewSemantics(text)
        worlds = [
            dict(zip(oracle.targets, bits, strict=True))
            for bits in itertools.product([0, 1], repeat=len(oracle.targets))
        ]
        scored = [(world, *oracle.score(world)) for world in worlds]
        allowed = [(world, cost) for world, cost, violation in scored if violation < 1e-9]
        if not allowed:
            continue
        feasible += 1
        least = min(cost for _, cost in allowed)
        assert oracle.score(values_of(Model(text).infer()))[0] == pytest.approx(least, abs=1e-6), text
        weights = [math.exp(least - cost) for _, cost in allowed]
        expected = {key: np.average([world[key] for world, _ in allowed], weights=weights) for key in oracle.targets}
        assert values_of(Model(text).marginals()) == pytest.approx(expected, abs=1e-6), text
    assert feasible >= len(seeds) / 3


def values_of(result):
    tables = {name: result.to_arrow(name).to_pylist() for name in result}
    return {
        (name, tuple(cell for key, cell in row.items() if key.startswith("arg"))): row["value"]
        for name, rows in tables.items()
        for row in rows
    }


SHOP = """
predicate Price(item: Film) real
target Buys(F) where @Known[Price(F)]
2: @Ramp[Price(F), 10, 50] -> !Buys(F) ^2
1: Buys(F) ^2
"""
PRICES = {"Price": {"a": 5, "b": 30, "c": 900, "d": None}}
STEPS = {number: 5.0 * number for number in range(12)}
CHEAP = {"Buys": {item: price < 30 for item, price in STEPS.items()}}
BOUGHT = pytest.approx([1, 2 / 3, 1 / 3], abs=2e-3)


@pytest.mark.parametrize("logic", ["soft", "fuzzy"])
def test_a_ramp_by_hand(logic):
    assert Model(f"logic {logic}{SHOP}").infer(PRICES)["Buys"].value.tolist() == BOUGHT


def test_an_explanation_shows_the_ramp():
    assert '@Ramp[Price("b"), 10, 50]' in str(Model(SHOP).infer(PRICES).explain('Buys("b")'))


def test_updates_reach_the_views():
    problem = Model(SHOP).ground({"Price": {"a": 900, "b": 5, "x": 1}})
    problem.infer()
    problem.update(facts={"Price": {"a": -3, "b": 30, "c": 50}}, remove={"Price": ["x"]})
    assert problem.infer()["Buys"].value.tolist() == BOUGHT
    with pytest.raises(MostlyError, match="Price is real"):
        problem.update(targets={"Price": ["z"]})


@pytest.mark.parametrize("ending", [".mostly", ".psl"])
def test_an_export_gives_the_same_answer(tmp_path, ending):
    written = Model(SHOP).export(tmp_path / f"shop{ending}", PRICES)
    assert mostly.load(written[-1]).infer()["Buys"].value.tolist() == BOUGHT


def test_conversions_keep_the_declaration():
    converted = Model(SHOP).convert("fuzzy", PRICES)
    assert "predicate Price(item: Film) real" in converted.text
    assert converted.infer(PRICES)["Buys"].value.tolist() == BOUGHT
    boolean = Model(f"logic boolean{SHOP}")
    assert boolean.convert("fuzzy", PRICES).infer(PRICES)["Buys"].value.tolist() == [1, 1, 0]


def test_markov_logic_files_take_crisp_views_and_refuse_a_ramp(tmp_path):
    model = Model('logic boolean\nfact P("a") = 0\nfact P("b")\ntarget Q(X)\n1.5: @False[P(X)] -> Q(X)\n1: !Q(X)')
    model.export(tmp_path / "m.mln")
    again = mostly.load(tmp_path / "m.mln").marginals(tmp_path / "m.db")
    assert again["Q"].value.tolist() == pytest.approx(model.marginals()["Q"].value.tolist())
    with pytest.raises(MostlyError, match="cannot express @Ramp"):
        Model(f"logic boolean{SHOP}").export(tmp_path / "shop.mln", PRICES)
    with pytest.raises(MostlyError, match="real predicate Price in a sum"):
        Model(f"{SHOP}1: Buys(F) <= 0.01 * Price(F)").export(tmp_path / "shop.psl", PRICES)


def test_hidden_values_leave_the_views():
    bound = Model("target P(X) where @Listed[P(X)]\n1: @True[P(X)] | @False[P(X)] | @Known[P(X)]")._bound
    bound = bound.given({"P": {"a": 1, "b": 0, "c": "?"}, "P.truth": {"c": 1}})
    dataset = read_dataset(bound.schema, bound.bindings, bound.loaded, 1)

    def sums(dataset):
        return [dataset.evidence.relations[f"@{kind}[P]"].value.sum() for kind in ("True", "False", "Known", "Listed")]

    assert sums(dataset) == [1, 1, 2, 3]
    assert sums(dataset.revealed()) == [2, 1, 3, 3]
    assert sums(dataset.hide({"P": dataset.evidence.relations["P"].take([0])}, 1)) == [0, 1, 1, 3]


def test_a_label_does_not_predict_itself_through_a_view():
    model = Model("target P(X)\n5: @True[P(X)] -> P(X) ^2\n1: !P(X) ^2")
    evaluation = model.evaluate({"P": {number: number % 2 for number in range(8)}}, predicate="P", folds=2)
    assert evaluation.metrics["mae"] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("1: Price(F) -> Buys(F)", r"(?s)Price is real.*@Ramp\[Price\(F\), LOW, HIGH\]"),
        ("1: @Mean[Price] -> Buys(F)", "its mean is no truth value"),
        ("1: @True[Price(F)] -> Buys(F)", "@True reads truth values"),
        ("Buys(+F) <= 1 . {F: Price(F)}", "Price is real"),
        ("target Price(F)", "only truth values can be inferred"),
        ("1: @Ramp[Buys(F), 0, 1] -> Buys(F)", "Buys has targets"),
        ("1: @Ramp[Price(F), 50, 10] -> Buys(F)", "out of order"),
        ("1: @Ramp[Price(F), 10] -> Buys(F)", "an atom and two numbers"),
        ("1: @Ramp[Price(F, F), 1, 2] -> Buys(F)", "Price has 1 argument"),
        ("1: @Known[!Buys(F)]", "takes one atom"),
        ("1: @Known[Prise(F)] -> Buys(F)", "did you mean Price"),
        ("predicate Cost(Film, Shop) real functional", "about truth values"),
        ("predicate Cost(item: Film, Shop)", "has no name"),
        ("predicate Cost(item: Film, Item: Shop)", "two arguments called"),
        ("predicate Cost(value: Film)", "cannot be called value"),
    ],
)
def test_refusals(line, said):
    with pytest.raises(MostlyError, match=said) as caught:
        Model(SHOP + line).ground(PRICES)
    assert caught.value.span.line == 6


def test_real_is_no_reserved_word():
    model = Model('predicate real(real: real) real\nfact real("a") = -2.5\ntarget P\n1: @Ramp[real("a"), -5, 0] = P ^2')
    assert model.infer()["P"].value.item() == pytest.approx(0.5, abs=1e-3)


def test_a_function_can_be_real():
    model = Model(SHOP.replace("@Known[Price(F)]", "Item(F)"))
    result = model.infer({"Item": list("abc"), "Price": lambda item: PRICES["Price"][item]})
    assert result["Buys"].value.tolist() == BOUGHT


def test_lifted_inference_takes_crisp_views_and_refuses_a_ramp():
    text = 'logic boolean\nfact P("a") = 0\nfact P("b")\ntarget Q(X)\n1.5: @False[P(X)] -> Q(X)\n1: !Q(X)'
    expected = [1 / (1 + math.exp(-0.5)), 1 / (1 + math.e)]
    assert Model(text).marginals(method="lifted")["Q"].value.tolist() == pytest.approx(expected)
    with pytest.raises(MostlyError, match="@Ramp"):
        Model(f"logic boolean{SHOP}").marginals(PRICES, method="lifted")


@pytest.mark.parametrize("logic", ["soft", "boolean"])
def test_learning_finds_that_dear_things_are_not_bought(logic):
    model = Model(f"logic {logic}{SHOP}").with_weights([0.1, 1])
    weights = model.learn({"Price": STEPS}, CHEAP).weights
    assert weights[1] > weights[2] > 0


def test_fuzzy_learning_takes_a_ramp_as_its_table():
    table = {"Dear": {item: np.clip((price - 10) / 40, 0, 1) for item, price in STEPS.items()}, "Price": STEPS}
    plain = Model(f"logic fuzzy{SHOP.replace('@Ramp[Price(F), 10, 50]', 'Dear(F)')}").learn(table, CHEAP)
    assert Model(f"logic fuzzy{SHOP}").learn({"Price": STEPS}, CHEAP).weights == pytest.approx(plain.weights)

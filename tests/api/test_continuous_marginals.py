"""Marginals of soft and fuzzy models, as a user meets them."""

import numpy as np
import pytest
from oracles.command import mostly as command

import mostly
import mostly.examples

TWO = 'logic fuzzy\ntarget P("a"), P("b")\n2: P("a")\n'
MEAN = 1 / (1 - np.exp(-2)) - 0.5  # of the density exp(2x)


@pytest.mark.parametrize("method", ["auto", "importance"])
def test_tables_queries_and_histograms(method):
    queries = ['P("a") &[product] P("b")', "0 <= exists X: P(X) <= 0.5"]
    result = mostly.Model(TWO).marginals(queries=queries, method=method)
    table, histogram = result["P"], result.histogram("p")
    assert list(table) == ["arg1", "value", "error", "sd", "low", "high"]
    assert table.value.tolist() == pytest.approx([MEAN, 0.5], abs=0.02)
    assert table.loc[1, ["sd", "low", "high"]].tolist() == pytest.approx([12**-0.5, 0.025, 0.975], abs=0.01)
    for text, expected in zip(queries, [MEAN / 2, 0.5 / (1 + np.e)], strict=True):
        assert abs(result.queries[text]["value"] - expected) <= 4 * result.queries[text]["error"] <= 0.02
    assert list(histogram) == ["arg1", "low", "high", "probability"]
    assert histogram[histogram.arg1 == "b"].probability.tolist() == pytest.approx([0.05] * 20, abs=0.02)
    assert result.log_partition == (None if method == "auto" else pytest.approx(np.log(-np.expm1(-2) / 2), abs=0.02))


def test_the_command_gives_spreads_and_histograms(tmp_path):
    (tmp_path / "m.mostly").write_text(TWO)
    answer = command("marginals", tmp_path / "m.mostly", "--json", "--histograms", "--method", "importance").json
    assert answer["effective_samples"] > 1000
    assert answer["spreads"]["P"][1] == ["b", *(pytest.approx(each, abs=0.01) for each in (12**-0.5, 0.025, 0.975))]
    assert answer["histograms"]["P"][1] == ["b", pytest.approx([0.05] * 20, abs=0.02)]
    assert "histograms" not in command("marginals", tmp_path / "m.mostly", "--json").json
    assert command("marginals", tmp_path / "m.mostly", "--histograms").code == 2


@pytest.mark.parametrize(
    ("rule", "method", "reason"),
    [("P(X) | P(X) -> P(X) .", "auto", "volume"), ("P(+X) = 1 .", "importance", "equality")],
)
def test_a_rule_that_cannot_be_honoured_is_refused(rule, method, reason):
    with pytest.raises(mostly.MostlyError, match=reason) as refusal:
        mostly.Model(TWO + rule).marginals(method=method)
    assert refusal.value.span.line == 4


@pytest.mark.parametrize("rule", ["P(+X) >= 1 .", "exists X: P(X) ."])
def test_infeasible_rules_are_named(rule):
    with pytest.warns(mostly.MostlyWarning, match=r"(?s)infeasible.*:5:1"):
        assert mostly.Model(f"{TWO}!P(X) .\n{rule}\n-1: P(X)").marginals().status == "infeasible"


def test_a_poor_effective_sample_is_reported():
    model = mostly.Model("type T = 1..50\npredicate P(T)\ntarget P(X)\n10: P(X)")
    with pytest.warns(mostly.MostlyWarning, match="worth only"):
        assert model.marginals(method="importance", samples=2000).effective_samples < 10


def test_chains_that_disagree_are_reported():
    text = "logic fuzzy\ntype T = 1..10\npredicate P(T)\ntarget P(X)\n1000000: P(X) | P(X) -> P(X)"
    with pytest.warns(mostly.MostlyWarning, match="chains disagree"):
        mostly.Model(text).marginals(samples=100)


def test_only_marginals_have_histograms():
    with pytest.raises(mostly.MostlyError, match="no histograms"):
        mostly.Model("target A\n1: A").infer().histogram("A")


def test_the_supply_example_finds_the_broken_plants():
    example = mostly.examples.find("supply")
    works = mostly.load(example.model).infer(example.data)["Works"].set_index("arg1").value
    truth = dict(line.split(",") for line in (example.data / "Works.truth.csv").read_text().split())
    broken = [plant for plant, share in truth.items() if float(share) < 1]
    assert works[broken].mean() < works.drop(broken).mean() - 0.2

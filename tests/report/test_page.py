"""What the report holds, read without a browser."""

import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles.command import mostly

from mostly import Model
from mostly.report import atoms, rules
from mostly.report.markup import figure
from mostly.report.plots import Line, line_plot, linear_axis

RAIN = "target Rain\n3: Rain ^2\n1: !Rain ^2\n"
SCORES = "target Good(X) where Score(X)\n1: Score(X) -> Good(X) ^2\n1: !Good(X) ^2\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Reports on a model, with tables given as text. Gives the outcome and the page."""
    monkeypatch.chdir(tmp_path)

    def run(model, *options, **tables):
        (tmp_path / "m.mostly").write_text(model)
        for name, text in tables.items():
            (tmp_path / "data").mkdir(exist_ok=True)
            (tmp_path / "data" / f"{name.replace('_', '.')}.csv").write_text(text)
        outcome = mostly("report", "m.mostly", "--out", "r.html", *options, *(["--data", "data"] * bool(tables)))
        return outcome, (tmp_path / "r.html").read_text("utf-8")

    return run


def data_of(page):
    return json.loads(re.search(r'id="data">(.*?)</script>', page)[1])


def curve(page, title):
    """The plot's first line, scaled so that its axes run from 0 to 1."""
    svg = re.search(rf"<h3>{title}</h3>.*?</svg>", page)[0]
    points = np.array(re.findall(r"([\d.]+),([\d.]+)", re.search(r'points="([^"]*)" class="first"', svg)[1]), float)
    grid = np.array(
        [line for line in re.findall(r'x1="(.*?)" x2="(.*?)" y1="(.*?)"', svg) if line[0] != line[1]], float
    )
    (left, right, bottom), top = grid[0], grid[-1, 2]
    return (points[:, 0] - left) / (right - left), (bottom - points[:, 1]) / (bottom - top)


@pytest.mark.parametrize(("logic", "value"), [("soft", 0.75), ("fuzzy", 0.75), ("boolean", 1)])
def test_every_logic(run, logic, value):
    outcome, page = run(f"logic {logic}\n{RAIN.replace(' ^2', '') if logic == 'boolean' else RAIN}", "--json")
    data = data_of(page)
    assert outcome.code == 0
    assert f"<dt>Objective</dt><dd>{figure(outcome.json['objective'], 6)}</dd>" in page
    assert "<h1>m.mostly</h1>" in page and "A ground rule is a rule applied to particular rows" in page
    assert data["columns"] == {"value": [pytest.approx(value, abs=0.01)]}
    ((place, force),) = data["explanations"][0]["up"]["pushes"]
    assert data["rules"][place]["text"].startswith("3: Rain") and force > 0


def test_the_convergence_plot_follows_the_solver(tmp_path):
    chain = Model(SCORES + "4: Next(X, Y) & Good(X) -> Good(Y) ^2")
    result = chain.infer({"Score": [(n, 1 / n) for n in range(1, 9)], "Next": [(n, n + 1) for n in range(1, 8)]})
    result.report(tmp_path / "r.html")
    steps, costs, _, _ = np.array(result._answer.solution.history).T
    x, y = curve((tmp_path / "r.html").read_text("utf-8"), "Progress of the search")
    assert x / x[-1] == pytest.approx(steps / steps[-1], abs=0.002)
    assert (y - y.min()) / np.ptp(y) == pytest.approx((costs - costs.min()) / np.ptp(costs), abs=0.01)


def test_marginals(run):
    outcome, page = run(RAIN, "--marginals", "--tolerance", 0.05)
    assert outcome.code == 0
    assert list(data_of(page)["columns"]) == ["value", "error", "sd", "low", "high"]
    assert data_of(page)["explanations"] == []


def test_lifted_marginals_still_list_the_rules(run):
    model = "logic boolean\ntype T = 1..3\npredicate A(T)\ntarget A(X)\n1.5: A(X)"
    _, page = run(model, "--marginals", "--method", "lifted")
    assert '<code>A(X)</code></td><td class="right">1.5</td></tr>' in page


@pytest.mark.parametrize(("options", "conflict"), [((), 2), (("--marginals",), 0)])
def test_an_infeasible_model_is_reported_and_exits_with_3(run, options, conflict):
    outcome, page = run("logic boolean\ntarget Rain\nRain .\n!Rain .", *options)
    assert outcome.code == 3 and "<h2>Conflict</h2>" in page
    assert (len(data_of(page)["conflict"]), data_of(page)["atoms"]) == (conflict, [])


@pytest.mark.parametrize("model", ["", 'fact A("a")\n1: A(X) -> A(X)'])
def test_a_model_without_targets(run, model):
    outcome, page = run(model)
    assert outcome.code == 0 and "has no targets" in page


def test_the_areas_under_the_curves_are_those_of_an_evaluation(run):
    random = np.random.default_rng(0)
    scores = random.uniform(0.1, 1, 60).round(1)
    labels = (random.random(60) < scores).astype(int)
    tables = ("".join(f"p{n},{value}\n" for n, value in enumerate(column)) for column in (scores, labels))
    _, page = run(SCORES, Score=next(tables), Good_truth=next(tables))
    metrics = Model(SCORES).evaluate("data").metrics
    for title, key in (("ROC curve", "auc"), ("Precision and recall", "pr_plus")):
        x, y = curve(page, title)
        assert abs(np.trapezoid(y, x)) == pytest.approx(metrics[key], abs=0.002)  # points are rounded to 0.1 pixel
        assert f">{figure(metrics[key])}<" in page


def test_labels_that_give_no_curves(run):
    outcome, page = run(SCORES, Score="a,0.5\nb,1\n", Good_truth="a,1\n")
    assert "one class only" in page and data_of(page)["columns"]["truth"] == [1, None]
    outcome, page = run(SCORES, Score="a,0.5\nb,1\n", Good_truth="z,1\n")
    assert outcome.code == 0 and "match no target" in outcome.err and "<h2>Accuracy</h2>" not in page


def test_only_the_quantifiers_in_use_are_drawn(run):
    facts = 'fact A("a")\ntarget B\nquantifier Half = ramp(0.5, 0.5)\n'
    _, page = run(facts + "1: Few(X, A(X), A(X)) & Half(X, A(X), A(X)) -> B")
    assert "<h3>Most</h3>" not in page
    assert np.allclose(curve(page, "Few"), [[0, 0.1, 0.1, 0.4, 1], [0, 0, 0, 1, 1]], atol=0.001)
    assert np.allclose(curve(page, "Half"), [[0, 0.5, 0.5, 1], [0, 0, 1, 1]], atol=0.001)


def test_a_selection_is_stated(run, monkeypatch):
    monkeypatch.setattr(atoms, "MOST_ATOMS", 6)
    monkeypatch.setattr(rules, "MOST_RULES", 1)
    _, page = run(SCORES.replace("1: !", "0.5: !"), Score="".join(f"{n},{n / 50}\n" for n in range(1, 51)))
    data = data_of(page)
    assert "6 of 50 targets" in page and "mostly explain MODEL ATOM" in page
    assert {f'Good("{n}")' for n in (1, 2, 49, 50)} < set(data["atoms"]) and len(data["explanations"]) == 6
    assert "1 of 2 rules" in page and "<code>!Good(X) ^2</code>" in page


@given(st.lists(st.integers(0, 1500), max_size=4), st.integers(0, 9))
def test_the_selection_fills_the_room_and_has_each_predicates_extremes(sizes, seed):
    random, ends = np.random.default_rng(seed), np.cumsum([0, *sizes])
    values, truth = random.random(ends[-1]), random.choice([0, 1, np.nan], ends[-1])
    groups = list(map(slice, ends[:-1], ends[1:]))
    chosen = set(atoms.select(groups, values, truth).tolist())
    assert len(chosen) == min(ends[-1], atoms.MOST_ATOMS)
    for group in groups:
        members = range(group.start, group.stop)
        assert len(chosen.intersection(members)) >= min(len(members), atoms.MOST_ATOMS // len(groups))
        for rank in (values, -values, np.nan_to_num(-abs(values - truth))):
            assert set(sorted(members, key=rank.__getitem__)[:50]) <= chosen


@given(st.floats(-1e12, 1e12).map(lambda x: round(x, 9)), st.sampled_from([0, 1e-9, 1e-4, 0.3, 7, 1e9]))
def test_an_axis_covers_its_range_with_distinct_names(low, width):
    axis = linear_axis("", low, low + width)
    slack = 1e-6 * (axis.ticks[-1] - axis.ticks[0])
    assert axis.ticks[0] - slack <= low and low + width <= axis.ticks[-1] + slack
    assert 2 <= len(set(axis.names)) == len(axis.ticks) <= 7


def test_a_long_line_is_thinned_and_keeps_its_shape():
    x = np.linspace(0, 1, 200_000)
    drawn = curve(line_plot("T", "", linear_axis(""), linear_axis(""), [Line("", x, x**2)]), "T")
    assert len(drawn[0]) < 1000 and (drawn[0][0], drawn[0][-1]) == (0, 1)
    assert drawn[1] == pytest.approx(drawn[0] ** 2, abs=0.002)


def test_no_input_is_overwritten(tmp_path):
    model, table, link = tmp_path / "m.mostly", tmp_path / "Score.csv", tmp_path / "link.html"
    model.write_text(SCORES)
    table.write_text("a,0.5\n")
    link.symlink_to(table)
    for out, message in (
        (model, "overwrite"),
        (link, "overwrite"),
        (tmp_path, "folder"),
        (tmp_path / "x.csv", ".html"),
    ):
        outcome = mostly("report", model, "--data", f"Score={table}", "--out", out)
        assert outcome.code == 2 and message in outcome.err
    assert (model.read_text(), table.read_text(), len(list(tmp_path.iterdir()))) == (SCORES, "a,0.5\n", 3)


def test_rounds_and_marginals_exclude_each_other():
    outcome = mostly("report", "m.mostly", "--out", "r.html", "--marginals", "--rounds", 2)
    assert outcome.code == 2 and "--rounds" in outcome.err

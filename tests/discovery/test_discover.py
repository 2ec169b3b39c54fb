"""Discovery from tables, as users call it."""

import re

import numpy as np
import pandas as pd
import pytest
from oracles.command import mostly as run
from oracles.relational import communities, frame, random_links, signed_network
from scipy.special import expit
from sklearn.metrics import roc_auc_score

import mostly
from mostly import Model, MostlyError, MostlyWarning

pytestmark = pytest.mark.filterwarnings("error::mostly.MostlyWarning")


@pytest.fixture(autouse=True)
def short_paths(monkeypatch):
    """Fewer candidates, since the planted rules are short."""
    monkeypatch.setattr("mostly.discovery.candidates.MOST_PATHS", 12)


def held_out(table, every=4):
    return table[table.index % every != 0], table[table.index % every == 0]


def auc(model, data, predicate, truth):
    return model.evaluate(data, truth={predicate: truth}).metrics["auc"]


def write(folder, tables):
    folder.mkdir()
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder


def test_a_signed_network_gives_a_readable_model_that_runs_on_another(tmp_path):
    folder, out = write(tmp_path / "data", signed_network()), tmp_path / "found.mostly"
    outcome = run("discover", "--data", folder, "--predicate", "Trusts", "--out", out, "--json")
    assert (outcome.code, outcome.json["status"], outcome.json["logic"], outcome.err) == (0, "local", "boolean", "")
    text = out.read_text()
    assert "target Trusts(A, B) where Knows(A, B)" in text
    gains = [float(gain) for gain in re.findall(r"Applies to [\d,]+ labels; held-out gain (\S+)\.", text)]
    assert len(gains) == outcome.json["rules"] - 1 and gains == sorted(gains, reverse=True) and gains[0] > 3
    assert text == mostly.discover(folder, predicate="Trusts", threads=1).text
    assert text != mostly.discover(folder, predicate="Trusts", seed=1).text

    other = signed_network(seed=1)
    other["Trusts"], truth = held_out(other["Trusts"])
    assert auc(mostly.load(out), other, "Trusts", truth) > 0.85
    folder = write(tmp_path / "other", other)
    atom = "Trusts({!r}, {!r})".format(*truth.iloc[0, :2])
    explained = run("explain", out, atom, "--data", folder)
    assert explained.code == 0 and "@" in explained.out
    assert run("report", out, "--data", folder, "--out", tmp_path / "report.html").code == 0


def test_signs_need_no_table_of_links():
    seen, truth = held_out(signed_network()["Trusts"])
    data = {"Trusts": seen, "Trusts.targets": truth[["from", "to"]]}
    assert auc(mostly.discover(data), data, "Trusts", truth) > 0.85


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
def test_shuffled_labels_give_no_rule(seed):
    data = signed_network(seed)
    data["Trusts"]["value"] = np.random.default_rng(seed).permutation(data["Trusts"].value)
    with pytest.warns(MostlyWarning, match="no rule predicts Trusts better than chance"):
        found = Model("").evaluate(data, predicate="Trusts", folds=2, discover=True)
    assert found.metrics["auc"] == 0.5 and [fold["rules"] for fold in found.folds] == [1, 1]


def test_mirror_images_are_hidden_together():
    random = np.random.default_rng(0)
    signs = {tuple(sorted(pair)): random.integers(2) for pair in random_links(random, 40, 300)}
    table = frame(((*pair[::way], sign) for pair, sign in signs.items() for way in (1, -1)), "from", "to", "value")
    with pytest.warns(MostlyWarning, match="better than chance"):
        assert Model("").evaluate({"Likes": table}, predicate="Likes", folds=2, discover=True).metrics["auc"] == 0.5


def test_one_of_k_labels():
    data, truth = communities(labelled=0.7)
    model = mostly.discover(data, predicate="Kind")
    assert "predicate Kind(Person, Kind) functional" in model.text
    assert model.evaluate(data, truth={"Kind": truth}).metrics["categorical_accuracy"] > 0.85


def test_a_collective_rule_is_kept_where_labels_are_few():
    data, truth = communities(people=600, kinds=2, labelled=0.12)
    data["Kind"], truth = (
        frame(zip(t.person, t.kind == "k0", strict=True), "person", "value") for t in (data["Kind"], truth)
    )
    model = mostly.discover(data, predicate="Kind")
    assert re.search(r"^[\d.]+: Friend\(Person, X\) -> \(?Kind\(Person\) <-> Kind\(X\)", model.text, re.M)
    found = model.marginals(data, samples=300).frame("Kind").merge(truth, on="person")
    assert roc_auc_score(found.value_y, found.value_x) > 0.93


def test_real_and_categorical_columns_of_an_entity_table():
    random = np.random.default_rng(0)
    users = pd.DataFrame({"user": [f"u{n}" for n in range(600)], "income": random.normal(50_000, 9000, 600).round(2)})
    users["city"] = random.choice(["Oslo", 'the "Big" one', "=Rome"], 600)
    odds = 6 * ((users.income > 50_000) & (users.city != "Oslo")) - 3
    users["buys"] = (random.random(600) < expit(odds)).astype(int)
    seen, test = held_out(users)
    model = mostly.discover(mostly.tables(seen, key="user"), predicate="buys")
    assert "@Ramp[income(User)" in model.text and "city(User, " in model.text
    data = mostly.tables(test.drop(columns="buys"), key="user")
    assert auc(model, data, "buys", test[["user", "buys"]]) > 0.9


def test_only_positives_with_a_path_through_three_arguments(caplog):
    random = np.random.default_rng(0)
    teaches = [(f"c{n}", f"t{n % 30}", f"y{n % 3}") for n in range(60)]
    takes = sorted({(f"s{n // 2}", f"c{random.integers(60)}") for n in range(160)})
    knows = frame(sorted({(s, t) for s, c in takes for c2, t, _ in teaches if c == c2}), "student", "teacher")
    seen, test = held_out(knows)
    data = {"Teaches": frame(teaches, "course", "teacher", "year"), "Takes": frame(takes, "student", "course")}
    with caplog.at_level("INFO", "mostly"):
        model = mostly.discover(data | {"Knows": seen}, predicate="Knows")
    assert "lists only true atoms" in caplog.text
    assert "Takes(Student, Course) & Teaches(Course, Teacher, Year)" in model.text
    best = model.marginals(data | {"Knows": seen}).frame("Knows").nlargest(len(test), "value")
    assert len(best.merge(test)) == len(test)


def test_a_head_with_three_arguments_and_a_truth_table():
    random = np.random.default_rng(0)
    likes = {(f"u{u}", f"f{f}") for u in range(15) for f in range(15) if random.random() < 0.5}
    rows = sorted({(f"u{u}", f"f{f}", f"d{d}") for u, f, d in random.integers(15, size=(400, 3)).tolist()})
    free = {(f"u{u}", f"d{d}") for u in range(15) for d in range(15) if random.random() < 0.6}
    truth = frame(
        ((u, f, d, int((u, f) in likes and (u, d) in free)) for u, f, d in rows), "user", "film", "day", "value"
    )
    seen, test = held_out(truth)
    data = {"Likes": frame(likes, "user", "film"), "Free": frame(free, "user", "day")}
    model = mostly.discover(data, {"Sees": seen})
    assert auc(model, data | {"Sees.targets": test.drop(columns="value")}, "Sees", test) > 0.99
    assert Model("").evaluate(data | {"Sees.truth": truth}, folds=2, discover=True).metrics["auc"] > 0.99


def test_soft_labels_are_predicted_as_values():
    random = np.random.default_rng(0)
    quality = random.uniform(0.1, 0.9, 30)
    pairs = sorted({tuple(each) for each in random.integers(30, size=(500, 2)).tolist()})
    rows = ((f"u{u}", f"f{f}", np.clip(quality[f] + random.normal(0, 0.05), 0, 1)) for u, f in pairs)
    seen, truth = held_out(frame(rows, "user", "film", "value"))
    data = {"Rates": seen, "Rates.targets": truth[["user", "film"]]}
    model = mostly.discover(data)
    assert model.logic == "fuzzy"
    assert model.evaluate(data, truth={"Rates": truth}).metrics["mse"] < truth.value.var() / 8


@pytest.mark.parametrize("logic", ["boolean", "soft"])
def test_rules_are_added_to_a_model_whose_hard_rule_holds(logic):
    data = signed_network(people=40, links=400)
    data["Trusts"], truth = held_out(data["Trusts"])
    banned = truth[truth.value == 0].head(3)[["from", "to"]]
    data["Banned"] = banned
    text = f"# Mine.\nlogic {logic}\ntarget Trusts(A, B) where Knows(A, B)\nBanned(A, B) -> !Trusts(A, B) .\n"
    text += "0.5: Knows(A, B) -> Trusts(A, B)" + " ^2" * (logic == "soft")
    model = mostly.discover(data, start=Model(text))
    assert model.text.startswith(text) and model.logic == logic
    found = model.evaluate(data, truth={"Trusts": truth})
    assert found.metrics["auc"] > 0.8
    assert found.predictions.merge(banned, left_on=["arg1", "arg2"], right_on=["from", "to"]).value.max() < 1e-3


def test_limits():
    data = signed_network()
    assert len(mostly.discover(data, predicate="Trusts", max_rules=2).weights) == 2
    with pytest.warns(MostlyWarning, match="time limit"):
        assert len(mostly.discover(data, predicate="Trusts", time_limit=1e-6).weights) == 1


@pytest.mark.parametrize(
    "arguments, message",
    [
        ((), "no data"),
        (("--data", "data"), "which predicate to predict"),
        (("--data", "data", "--predicate", "Trust"), "did you mean Trusts"),
        (("--data", "data", "--predicate", "Trusts", "--max-rules", "0"), "at least 2"),
        (("--data", "data", "--predicate", "Trusts", "--out", "data/Knows.csv"), "input"),
        (("--data", "data", "--triples", "data/Knows.csv"), "Leave out --data"),
    ],
)
def test_bad_requests(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "data", signed_network(links=50))
    outcome = run("discover", *arguments)
    assert outcome.code == 2 and message in outcome.err


def test_too_few_labels():
    with pytest.raises(MostlyError, match="too few"):
        mostly.discover({"P": frame([("a", 1), ("b", 0)], "person", "value")}, predicate="P")

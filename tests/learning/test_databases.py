"""Several independent databases: each is a world of its own, even where they use the same constants."""

from pathlib import Path

import numpy as np
import pytest
from oracles.command import mostly as command

import mostly
from mostly import Model, MostlyError, MostlyWarning
from mostly.api.learning import fit
from mostly.learning.options import Options
from mostly.settings import Settings

RULES = "logic boolean\ntarget Ripe(X) where Red(X)\n0: Red(X) -> Ripe(X)"
WORLDS = [
    {"Red": [(1,), (2,), (3,)], "Ripe.truth": [(1, 1), (2, 1), (3, 1)]},
    {"Red": [(1,), (4,)], "Ripe.truth": [(1, 1), (4, 0)]},
]


def weight(model):
    return model._bound.schema.theory.rules[0].weight


@pytest.fixture
def folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.mostly").write_text(RULES)
    for name, world in zip("ab", WORLDS, strict=True):
        Path(name).mkdir()
        for table, rows in world.items():
            Path(name, f"{table}.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))


def test_dicts_with_the_same_tables_are_separate_unless_merged():
    with pytest.warns(MostlyWarning, match="2 independent databases"):
        guessed = Model(RULES).learn(WORLDS, regularisation=0)
    assert weight(guessed) == pytest.approx(np.log(4), abs=1e-3)
    data, truth = ([{name.partition(".")[0]: each[name]} for each in WORLDS] for name in WORLDS[0])
    assert Model(RULES).learn(data, truth, databases="separate", regularisation=0) == guessed


@pytest.mark.usefixtures("folders")
@pytest.mark.parametrize(("how", "labels", "odds"), [("separate", 5, 4), ("merged", 4, 3), ("auto", 5, 4)])
def test_folders_are_separate_or_merged_as_asked(how, labels, odds):
    line = "learn m.mostly --data a --data b --regularisation 0 --json --databases"
    outcome = command(*line.split(), how)
    assert (outcome.json["labels"], outcome.json["weights"]) == (labels, pytest.approx([np.log(odds)], abs=1e-3))
    assert ("independent databases" in outcome.err) == (how == "auto")


@pytest.mark.parametrize("method", ["supervised", "perceptron", "pseudolikelihood"])
def test_soft_databases_teach_what_their_disjoint_union_does(method):
    model = Model(
        "predicate Kind(Thing, Sort) functional\ntarget Kind(X, K)\n1: Hint(X, K) -> Kind(X, K) ^2\n1: Kind(X, K) ^2"
    )
    random = np.random.default_rng(0)

    def world(first, hints, kinds):
        atoms = [(n, k) for n in range(len(kinds)) for k in range(3)]
        return {
            "Hint": [(first + n, f"k{k}", hints[n, k]) for n, k in atoms],
            "Kind.truth": [(first + n, f"k{k}", int(kinds[n] == k)) for n, k in atoms],
        }

    drawn = [(random.random((6, 3)), random.integers(3, size=6)) for _ in range(2)]
    separate = model.learn([world(0, *each) for each in drawn], databases="separate", method=method)
    union = model.learn([world(6 * n, *each) for n, each in enumerate(drawn)], databases="merged", method=method)
    assert weight(separate) == pytest.approx(weight(union), rel=0.1 if method == "perceptron" else 0.01)


def test_observed_values_are_hidden_in_each_database():
    worlds = [{"Hint": [(n, n / 9) for n in range(10)], "Y": [(n, int(n > cut)) for n in range(10)]} for cut in (3, 5)]
    model = Model("1: Hint(X) -> Y(X) ^2\n1: !Y(X) ^2")._bound.given(worlds)
    assert fit(model, None, Options(predicates=("Y",)), Settings(), databases="separate").learned.labels == 20


@pytest.mark.parametrize("data", [["both.db"], ["a.db", "b.db"]])
def test_evidence_files_and_dashes_begin_databases(tmp_path, monkeypatch, data):
    monkeypatch.chdir(tmp_path)
    first, second = "Red(T1)\nRipe(T1)\n", "Red(T1)\nRipe(T2)\n"
    files = {"m.mln": "Red(thing)\nRipe(thing)\n0 Red(x) ^ Ripe(x)\n", "a.db": first, "b.db": second}
    for name, text in (files | {"both.db": f"{first}---\n{second}"}).items():
        Path(name).write_text(text)
    flags = [word for name in data for word in ("--data", name)]
    found = command("learn", "m.mln", *flags, "--target", "Ripe", "--dialect", "pracmln", "--json").json
    assert (found["labels"], found["weights"]) == (3, pytest.approx([0], abs=1e-4))
    model = mostly.load("m.mln", dialect="pracmln", targets="Ripe")
    assert weight(model.learn(data, databases="separate")) == pytest.approx(0, abs=1e-4)
    with pytest.raises(MostlyError, match="one is scored at a time"):
        model.evaluate("both.db")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (WORLDS, {"databases": WORLDS}, "databases cannot be"),
        (WORLDS[0], {"databases": "separate"}, "makes up one database"),
        (WORLDS, {"databases": "separate", "truth": {"Ripe": [(1, 1)]}}, "2 databases, but the truth"),
        (WORLDS, {"databases": "separate", "statistics": {1: 0.5}}, "one database"),
    ],
)
def test_what_cannot_be_shared_out_is_refused(data, options, message):
    with pytest.raises(MostlyError, match=message):
        Model(RULES).learn(data, **options)

"""Any model as one self-contained text."""

import json

import pytest
from oracles.peer_files import probabilities

import mostly
from mostly.exports.native import to_mostly
from mostly.formats.reading import read_model

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")


def test_markov_logic_keeps_its_evidence_and_gets_names_that_can_be_spelled(tmp_path):
    (tmp_path / "m.mln").write_text("is-on(a-b)\nis_on(a-b)\nRain\n1 is-on(x') => is_on(x') ^ Rain\nRain v is-on(K).")
    (tmp_path / "e.db").write_text('is-on("it\'s \\a")\n!is-on(K)\n?is-on(L)')
    bare = read_model(tmp_path / "m.mln", "alchemy")
    assert "no evidence was given" in to_mostly(bare).notes[-1]
    loaded = bare.with_data(tmp_path / "e.db")
    export = to_mostly(loaded)
    expected = {name.replace("is-on", "is_on_"): value for name, value in probabilities(loaded).items()}
    assert probabilities(mostly.Model(export.text)._bound.loaded) == pytest.approx(expected)
    assert export.notes[:2] == ("is-on is now called is_on_", "a-b is now called a_b")
    assert "observations alone" in export.notes[2]


def test_a_java_configuration_keeps_its_rows_and_says_what_is_left_out(tmp_path):
    predicates = {
        "A/1": {"observations": [["x", "0.25"], ["007", "1"]]},
        "B/1": {"targets": [["x"], ["007"]], "truth": [["x", "1"]]},
        "C/1": {"observations": ["missing.txt"]},
    }
    (tmp_path / "m.json").write_text(
        json.dumps({"rules": ["1: A(X) -> B(X) ^2", "1: !B(X) ^2"], "predicates": predicates})
    )
    export = to_mostly(read_model(tmp_path / "m.json"))
    found = mostly.Model(export.text).infer(tolerance=1e-7).to_arrow("B").to_pylist()
    assert dict(row.values() for row in found) == pytest.approx({"x": 0.125, "007": 0.5}, abs=1e-4)
    for note, words in zip(export.notes, ["truth table of B", "missing.txt", "loaded value"], strict=True):
        assert words in note and f"# Note: {note}." in export.text


def test_a_model_in_this_language_keeps_its_text_and_gains_the_data():
    model = mostly.Model("1: A(X) -> B(X)  # why")
    export = to_mostly(model._bound.loaded, model._bound.given({"A": [("x", 0.5)], "B": [("x", None)]}).bindings)
    assert export.text == '1: A(X) -> B(X)  # why\nfact A("x") = 0.5\ntarget B("x")\n'

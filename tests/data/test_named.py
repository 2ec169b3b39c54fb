"""Named arguments, real values, entity tables, and predicates told from the data alone."""

import itertools
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from oracles.command import mostly as run

import mostly
from mostly import Model, MostlyError, MostlyWarning
from mostly.data.options import parse_data_options
from mostly.data.survey import survey

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ("user", "item_id")
RATINGS = pd.DataFrame({"User": ["anna", "bob"], "Item ID": [1, 0], "score": [0.5, 1.0], "when": [2020, 2021]})
RATED = [("anna", "1", 0.5), ("bob", "0", 1.0)]


def test_columns_match_in_any_order(read):
    for order in itertools.permutations(RATINGS):
        frame = RATINGS[list(order)]
        assert read(frame, names=NAMES) == read(frame.to_csv(), names=NAMES) == RATED


@pytest.mark.parametrize(
    "source",
    [
        RATED,
        "anna,1,0.5\nbob,0,1\n",
        "arg1,arg2,value\nanna,1,0.5\nbob,0,1\n",
        pd.DataFrame(RATED),
        pd.DataFrame({"item_id": [1, 0], "value": [0.5, 1]}, ["anna", "bob"]),
        RATINGS.set_index(["Item ID", "User"]).score,
        nx.DiGraph([("anna", 1, {"weight": 0.5}), ("bob", 0, {"weight": 1})]),
    ],
)
def test_columns_without_names_go_by_position(read, source):
    assert read(source, names=NAMES) == RATED


@pytest.mark.parametrize("header", ["usr,item_id,score", "item_id,usr,score", "person,film,score"])
def test_a_mismatch_names_both_sides_and_its_remedy_works(read, header):
    text = pd.DataFrame(
        RATED, columns=sorted(header.split(","), key=["usr", "person", "item_id", "film", "score"].index)
    )
    text = text[header.split(",")].to_csv(index=False)
    with pytest.raises(MostlyError, match=f"arguments user, item_id, .* columns {header.replace(',', ', ')}") as caught:
        read(text, names=NAMES)
    assert read(text, names=NAMES, columns=caught.value.remedy.split("columns=")[1].split()[0].split(",")) == RATED


def test_a_value_among_several_columns(read):
    frame = RATINGS.rename(columns={"score": "liked"})
    with pytest.warns(MostlyWarning, match="reading liked as the value"):
        assert read(frame, names=NAMES) == RATED
    with pytest.raises(MostlyError, match="not clear which column.*liked, seen"):
        read(frame.assign(seen=0.5), names=NAMES)


def test_a_wide_table_with_named_arguments(read):
    frame = pd.DataFrame({"ham": [0.9], "user": [7], "spam": [0.1]})
    for source in (frame, frame.set_index("user").rename_axis(None)):
        assert (
            read(source, names=NAMES) == read(source, names=NAMES, wide=True) == [("7", "ham", 0.9), ("7", "spam", 0.1)]
        )
    with pytest.raises(MostlyError, match="none called user"):
        read(frame.rename(columns={"user": "node"}), names=NAMES, wide=True)


def test_real_values(read):
    assert read("item,price\na,-1250.5\nb,\nc,1e3\nd,?\n", 1, real=True) == [("a", -1250.5), ("c", 1000.0)]
    assert read("a 12\nb 30\n", 1, real=True) == [("a", 12.0), ("b", 30.0)]
    assert read(pd.Series([12, 30]), 1, real=True) == [("0", 12.0), ("1", 30.0)]
    for text, said in [
        ("a,1\nb,inf\n", "not finite"),
        ("a,1\nb,$5\n", "not a number"),
        ("a\nb\n", "no column of values"),
    ]:
        with pytest.raises(MostlyError, match=said):
            read(text, 1, real=True)
    with pytest.warns(MostlyWarning, match="looks like a total"):
        read("item,price\na,2\nb,3\nTotal,5\n", 1, real=True)
    with pytest.raises(MostlyError, match="could be 1250 or 1.250"):
        read("a\t1,250\n", 1, real=True)


PEOPLE = pd.DataFrame(
    {
        "id": [1, 2, 3],
        "is smoker": [True, None, False],
        "age": [30.5, 61, None],
        "town": ["Oslo", None, "Rome"],
        "party": ["red", None, "blue"],
        "photo": [None, None, None],
    }
)
VOTES = """
predicate Age(P) real
predicate Party(P, Colour) functional
target Party(X, C)
1: !IsSmoker(X) & !Town(X, "Rome") -> Party(X, "red") ^2
3: @Ramp[Age(X), 20, 60] -> Party(X, "blue") ^2
"""
ATOMS = {
    "IsSmoker": {("1",): 1, ("3",): 0},
    "Age": {("1",): 30.5, ("2",): 61},
    "Town": {("1", "Oslo"): 1, ("3", "Rome"): 1},
    "Party": {
        ("1", "red"): 1,
        ("1", "blue"): 0,
        ("3", "red"): 0,
        ("3", "blue"): 1,
        ("2", "red"): None,
        ("2", "blue"): None,
    },
}


def atoms(text, data):
    evidence = Model(text)._bound.given(data).read(1).evidence
    return {
        name: {
            tuple(evidence.constants.text(column[row]) for column in relation.arguments): None if target else value
            for row, (value, target) in enumerate(zip(relation.value, relation.target, strict=True))
        }
        for name, relation in evidence.relations.items()
        if not name.startswith("@")
    }


def test_an_entity_table_from_every_source(tmp_path):
    path = tmp_path / "people.csv"
    PEOPLE.to_csv(path, index=False)
    PEOPLE.to_parquet(tmp_path / "people.pq")
    graph = nx.Graph()
    graph.add_nodes_from((key, row.dropna().to_dict()) for key, row in PEOPLE.set_index("id").iterrows())
    for data in [
        mostly.tables(PEOPLE, key="id"),
        mostly.tables(PEOPLE.set_index("id")),
        mostly.tables(PEOPLE.set_index("id").rename_axis(None)),
        mostly.tables(pl.from_pandas(PEOPLE), key="id"),
        mostly.tables(tmp_path / "people.pq", key="id"),
        mostly.tables(graph),
        [mostly.tables(path, key="id")],
        {"people": mostly.Table(path, key="id")},
        parse_data_options([str(tmp_path), "people.key=id"]),
        parse_data_options([str(path), "people.key=id"]),
        parse_data_options([f"all={path}", "all.separator=comma", "all.key=id"]),
    ]:
        assert atoms(VOTES, data) == ATOMS


def test_the_empty_cells_of_the_predicate_to_predict_are_its_targets():
    text = "target IsSmoker(X) where Id(X)\n1: !IsSmoker(X)"
    assert atoms(text, mostly.tables(PEOPLE, key="id"))["IsSmoker"] == ATOMS["IsSmoker"] | {("2",): None}
    wide = {"P": mostly.Table(pd.DataFrame({"x": [0.5], "y": [np.nan]}, ["a"]), wide=True)}
    assert atoms("target Q\n1: P(A, B) -> Q", wide)["P"] == {("a", "x"): 0.5}
    assert atoms('target P("b", "x")\n1: P(A, B)', wide)["P"] == {("a", "x"): 0.5, ("a", "y"): None, ("b", "x"): None}


def test_a_column_as_labels_and_the_answer_back_on_the_table(tmp_path):
    model = Model(VOTES)
    data = mostly.tables(PEOPLE, key="id")
    assert PEOPLE[["id"]].merge(model.infer(data).top("Party")).party.tolist() == ["blue"]
    truth = mostly.tables(PEOPLE.assign(party="blue")[["id", "party"]][1:2], key="id")
    assert model.evaluate(data, truth=truth).metrics["categorical_accuracy"] == 1
    model.export(tmp_path / "m.mostly", data)
    assert atoms((tmp_path / "m.mostly").read_text(), None) == ATOMS


def test_a_key_of_two_columns_and_a_renamed_column():
    columns = mostly.tables({"a": [1], "b": [2], "name_sim": [0.5]}, key=["a", "b"])
    assert atoms("target Q\n1: Alike(A, B) -> Q", {"Alike": columns["name_sim"]})["Alike"] == {("1", "2"): 0.5}


@pytest.mark.parametrize(
    ("text", "key", "said"),
    [
        ("1: Age(X)", "id", "declare Age real"),
        ("1: Town(X)", "id", "give Town one more argument"),
        ("1: Town(X, Y, Z)", "id", "Give it 1 to read town as values, or 2"),
        ("1: Knows(X)", "id", "no column of the entity table is named after a predicate: it has id, is_smoker"),
        ("1: Town(X, Y)", "ids", "no column called ids; did you mean id"),
        ("1: Town(X, Y)", "party", "argument 1 of Town is empty"),
    ],
)
def test_entity_tables_that_do_not_fit(text, key, said):
    with pytest.raises(MostlyError, match=said):
        Model(text).ground(mostly.tables(PEOPLE, key=key))


def test_an_option_for_one_column(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("people.csv").write_text("id,smokes\n1,Y\n2,N\n")
    Path("m.mostly").write_text("target Q(X) where People(X)\n1: Smokes(X) = Q(X) ^2")
    command = ["infer", "m.mostly", "--data", "people.csv", "--data", "people.key=id", "--json"]
    assert "--data Smokes.values=Y:1,N:0" in run(*command).err
    answer = run(*command, "--data", "Smokes.values=Y:1,N:0").json["atoms"]["Q"]
    assert [value for _, value in answer] == pytest.approx([1, 0], abs=1e-3)


def test_a_graph_in_place_of_its_attribute_draws_a_warning():
    with pytest.warns(MostlyWarning, match=r"mostly.tables\(graph\)"):
        atoms("target Q\n1: Club(A) -> Q", {"Club": nx.karate_club_graph()})


SURVEYED = {
    "knows.csv": ("from,to\n1,2\n2,3\n", 2, False),
    "links.tsv": ("5\t7\n6\t9\n", 2, False),
    "trusts.tsv": ("5\t7\t1\n6\t9\t0\n", 2, False),
    "sim.csv": (",a,b,name similarity\n0,x,y,0.5\n1,y,z,1\n", 2, False),
    "full-name.csv": ("Anna Li\nBo Ek\n", 1, False),
    "age.csv": ("person,age\nanna,31\nbob,45\n", 1, True),
    "price.txt": ("a 1.5\nb -20\n", 1, True),
    "level.csv": ("arg1,arg2\nc1,0\nc2,1\n", 2, False),
    "smokes.csv": ("person,value\nanna,?\nbob,1\n", 1, False),
    "result.csv": ("arg1,value,error\nanna,0.5,0.01\n", 1, False),
}


def test_a_model_that_declares_what_a_survey_found_binds_the_data(tmp_path):
    for name, (text, _, _) in SURVEYED.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "README.txt").write_text("About these tables, and more.")
    data = [tmp_path, mostly.tables(PEOPLE[["id", "is smoker", "town"]].assign(height=[1.8, 1.6, None]), key="id")]
    found = survey(data)
    expected = {Path(name).stem.replace("-", "_"): shape[1:] for name, shape in SURVEYED.items()}
    expected |= {"is_smoker": (1, False), "town": (2, False), "height": (1, True)}
    assert {each.name: (each.arity, each.real) for each in found} == expected
    lines = [f"predicate {each.name}({', '.join('_' * each.arity)}){' real' * each.real}" for each in found]
    assert all(atoms("\n".join([*lines, "predicate Unused(_)"]), data)[each.name] for each in found)


def test_the_column_to_predict_needs_no_target_line():
    people = pd.DataFrame({"id": range(24), "smokes": [0, 1] * 12, "party": ["blue", "red"] * 11 + [None] * 2})
    rules = '1: Smokes(P) -> Party(P, "red") ^2\n1: !Smokes(P) -> Party(P, "blue") ^2\n1: !Party(P, C) ^2\n'
    data = mostly.tables(people, key="id")
    plain, declared = mostly.Model(rules), mostly.Model(rules + "target Party(P, C)")
    scores = [model.evaluate(data, predicate="Party", folds=3).metrics for model in (plain, declared)]
    assert scores[0] == scores[1] and scores[0]["auc"] == 1
    weights = [model.learn(data, predicate="Party", steps=3).weights for model in (plain, declared)]
    assert list(weights[0]) == pytest.approx(list(weights[1]))

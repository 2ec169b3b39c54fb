"""Results as the user's own tables."""

import datetime
import uuid
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from oracles.command import mostly as run

import mostly
from mostly import Model, MostlyError

pytestmark = pytest.mark.filterwarnings("error")

COPY = "target Same(A, B) where Sim(A, B)\n1: Sim(A, B) = Same(A, B) ^2\n"
IDENTIFIERS = {
    "int64": pd.Series([5, 7]),
    "int8": pd.Series([-5, 7], dtype="int8"),
    "nullable": pd.Series([5, 2**40], dtype="Int64"),
    "unsigned": pd.Series([5, 2**63 + 1], dtype="uint64"),
    "digits": pd.Series(["5", "7"]),
    "zeros": pd.Series(["007", "x"], dtype=object),
    "decomposed": pd.Series(["e\u0301", "x"]),
    "mixed": pd.Series([5, "x"]),
    "floats": pd.Series([5.0, 7.0]),
    "single": pd.Series([1.1, 7.5], dtype="float32"),
    "flags": pd.Series([True, False]),
    "categories": pd.Series(["b", "a"], dtype=pd.CategoricalDtype(["c", "b", "a"], ordered=True)),
    "numbered categories": pd.Series([5, 7], dtype="category"),
    "dates": pd.Series(pd.to_datetime(["2024-01-02 00:00", "2024-03-04 10:30"], utc=True)),
    "periods": pd.Series(pd.period_range("2024-01", periods=2, freq="M")),
    "uuids": pd.Series([uuid.UUID(int=1), uuid.UUID(int=2)]),
}


@pytest.mark.parametrize("kind", IDENTIFIERS)
def test_a_result_merges_back_on_a_pandas_frame(kind):
    pairs = pd.DataFrame({"left id": IDENTIFIERS[kind], "right": [3, 4], "score": [0.9, 0.2]})
    frame = Model(COPY).infer({"Sim": pairs}).frame("Same")
    assert frame.dtypes.to_dict() == pairs.rename(columns={"score": "value"}).dtypes.to_dict()
    assert pairs.merge(frame).value.tolist() == pytest.approx([0.9, 0.2], abs=1e-3)


@pytest.mark.parametrize(
    "identifiers",
    [
        pl.Series([5, 7], dtype=pl.UInt32),
        pl.Series(["5", "7"]),
        pl.Series(["a", "b"], dtype=pl.Categorical),
        pl.Series(["a", "b"], dtype=pl.Enum(["b", "a"])),
        pl.Series([datetime.date(2024, 1, 2), datetime.date(2024, 3, 4)]),
    ],
    ids=lambda series: str(series.dtype),
)
def test_a_result_joins_back_on_a_polars_frame(identifiers):
    pairs = pl.DataFrame({"left": identifiers, "right": [3, 4], "score": [0.9, 0.2]})
    frame = Model(COPY).infer({"Sim": pairs.lazy()}).frame("Same")
    assert frame.dtypes == pairs.dtypes
    joined = pairs.join(frame, on=["left", "right"], maintain_order="left")
    assert joined["value"].to_list() == pytest.approx([0.9, 0.2], abs=1e-3)


def test_a_result_merges_back_on_a_file_and_keeps_its_released_form(tmp_path):
    (tmp_path / "Sim.csv").write_text("user,item,score\n5,7,0.9\n6,x,0.2\n")
    result = Model(COPY).infer(tmp_path)
    assert len(pd.read_csv(tmp_path / "Sim.csv").merge(result.frame("same"))) == 2
    assert result["Same"].drop(columns="value").to_dict("list") == {"arg1": ["5", "6"], "arg2": ["7", "x"]}


def test_where_names_come_from():
    sim = pd.DataFrame({"User": [1], "item": [2], "score": [0.5]})
    people = pd.DataFrame({"id": [1, 2]})

    def names(text, **data):
        return list(Model(text).infer(data).frame("Same").columns[:-1])

    assert names(COPY, Sim=[(1, 2, 0.5)]) == ["arg1", "arg2"]
    assert names(COPY.replace("Same(A, B)", "Same(B, A)"), Sim=sim) == ["item", "User"]
    assert names(f"predicate Same(user: T, film: T)\n{COPY}", Sim=sim) == ["User", "film"]
    assert names("target Same(A, B) where P(A) & P(B)\n1: !Same(A, B)", P=people) == ["id_1", "id_2"]
    assert names("target Same(A, B)\n1: Sim(A, B) -> Same(A, B)\n1: !Same(A, B)", Sim=sim) == ["User", "item"]


CLASSES = """
predicate Class(node: Node, label: Label) functional
target Class(N, C)
1: Prior(N, C) = Class(N, C) ^2
"""
SCORES = pd.DataFrame([[0.7, 0.2, 0.1], [0.1, 0.3, 0.6]], pd.Index([20, 10], name="node"), [1, 2, 3])
PRIOR = {"Prior": mostly.Table(SCORES, wide=True)}


def test_wide_in_and_wide_out():
    wide = Model(CLASSES).infer(PRIOR).frame("Class", wide=True)
    pd.testing.assert_frame_equal(wide.set_index("node"), SCORES.sort_index(), atol=1e-3, check_column_type=False)


def test_top():
    result = Model(CLASSES).infer(PRIOR)
    assert result.top("Class").round(2).to_dict("list") == {"node": [10, 20], "label": [3, 1], "value": [0.6, 0.7]}
    assert result.top("Class", k=2).label.tolist() == [3, 2, 1, 2]
    with pytest.raises(MostlyError, match="k"):
        result.top("Class", k=0)


def test_the_top_of_a_labelled_group_is_its_label_only_if_it_can_have_just_one():
    data = PRIOR | {"Class": [(20, 3)]}
    assert Model(CLASSES).infer(data).top("Class").label.tolist() == [3, 3]
    assert Model(CLASSES.replace(" functional", "")).infer(data).top("Class").label.tolist() == [3, 1]


@pytest.mark.parametrize("seed", range(3))
def test_clusters_are_the_components_that_networkx_finds(seed):
    random = np.random.default_rng(seed)
    pairs = pd.DataFrame(random.integers(0, 25, (30, 2)), columns=["a", "b"]).drop_duplicates()
    pairs["score"] = random.choice([0.1, 0.4, 0.9], len(pairs))
    records = pd.DataFrame({"id": range(30)})
    model = Model(f"predicate Same(T, T)\npredicate Record(T)\n{COPY}")
    result = model.infer({"Sim": pairs, "Record": records, "Same": [(28, 29, 1.0), (27, 28, 0.0)]})
    for threshold in (0.3, 0.5):
        graph = nx.empty_graph(30)
        graph.add_edges_from([*pairs[pairs.score > threshold][["a", "b"]].to_numpy(), (28, 29)])
        found = records.merge(result.clusters("Same", threshold)).groupby("cluster").id.agg(frozenset)
        assert set(found) == set(map(frozenset, nx.connected_components(graph)))


def test_clusters_of_two_types_are_refused():
    with pytest.raises(MostlyError, match="two arguments of one type"):
        Model(CLASSES).infer(PRIOR).clusters("Class")


def test_marginals_keep_their_errors():
    model = Model("logic boolean\npredicate P(error: T)\ntarget P(X) where Q(X)\n1: P(X)")
    assert list(model.marginals({"Q": [1, 2]}).top("P").columns) == ["error", "value", "error_"]


def test_the_command_line_writes_the_same_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("Sim.csv").write_text("left,right,score\n1,2,0.9\n1,3,0.2\n3,4,0.7\n")
    Path("m.mostly").write_text(COPY)
    result = Model(COPY).infer("Sim.csv")
    command = ["infer", "m.mostly", "--data", "Sim.csv"]
    for flags, frame in [
        (["--frame"], result.frame("Same")),
        (["--wide"], result.frame("Same", wide=True).rename(columns={n: f"right={n}" for n in (2, 3, 4)})),
        (["--top", 1], result.top("Same")),
        (["--clusters", 0.5], result.clusters("Same")),
    ]:
        assert not run(*command, *flags, "--out", "out").err
        pd.testing.assert_frame_equal(pd.read_csv("out/Same.csv"), frame, check_column_type=False)
    assert "cluster" in run(*command, "--clusters", 0.5).out
    for flags in (["--wide", "--top", 1], ["--top", 1, "--json"], ["--clusters", 2], ["--top", 0]):
        assert run(*command, *flags).code == 2


@pytest.mark.parametrize("shape", [[], ["--frame"], ["--wide"], ["--top", 9]], ids=str)
@pytest.mark.parametrize(
    "rows", ["1,2,0.9\n1,3,0.2\n3,4,0.7", "a,value,1\nb,value,0", "a,left,1\na,x=y,0\nb,-1,1", "7,0,1\n7,1,0.5"]
)
def test_every_shape_reads_back_without_a_warning(tmp_path, monkeypatch, shape, rows):
    monkeypatch.chdir(tmp_path)
    Path("Sim.csv").write_text(f"left,right,value\n{rows}\n")
    Path("m.mostly").write_text(COPY)
    first = run("infer", "m.mostly", "--data", "Sim.csv", "--json").json["atoms"]["Same"]
    run("infer", "m.mostly", "--data", "Sim.csv", *shape, "--out", "out")
    again = run("infer", "m.mostly", "--data", "Sim=out/Same.csv", "--json")
    assert not again.err
    assert {(a, b): value for a, b, value in again.json["atoms"]["Same"]} == pytest.approx(
        {(a, b): value for a, b, value in first}, abs=1e-3
    )


def test_named_arguments_are_saved_under_their_names_and_read_back(tmp_path):
    model = Model(CLASSES)
    model.infer(PRIOR).save(tmp_path)
    assert (tmp_path / "Class.csv").read_text().startswith("node,label,value\n")
    reader = Model("predicate Class(label: L, node: N)\ntarget Out(C, N) where Class(C, N)\n1: Out(C, N)")
    assert set(reader.infer(tmp_path).frame("Out").node) == {10, 20}


@pytest.mark.parametrize("name", ["id", "index", "time", "wizard"])
def test_marginals_written_under_the_users_names_read_back(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    Path("Q.csv").write_text(f"{name}\n1\n2\n")
    Path("m.mostly").write_text("logic boolean\ntarget P(X) where Q(X)\n0: P(X)")
    run("marginals", "m.mostly", "--data", "Q.csv", "--data", "Q.header=yes", "--frame", "--out", "out")
    assert Path("out/P.csv").read_text().startswith(f"{name},value,error\n")
    again = Model("target R(X) where P(X)\n1: P(X) = R(X) ^2").infer("out").frame("R")
    assert again.round(2).to_dict("list") == {name: [1, 2], "value": [0.5, 0.5]}

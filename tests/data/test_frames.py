from collections import namedtuple

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse

from mostly.errors import MostlyError, MostlyWarning

pytestmark = pytest.mark.filterwarnings("error")

COLUMNS = {"a": [7, 8], "b": [1, 2], "value": [0.5, None]}
ROWS = [("7", "1", 0.5), ("8", "2", None)]
Row = namedtuple("Row", "a b value")
SOURCES = {
    "pandas": pd.DataFrame(COLUMNS),
    "filtered": pd.DataFrame(COLUMNS, index=[5, 3]),
    "floats": pd.DataFrame(COLUMNS, dtype=float),
    "nullable": pd.DataFrame(COLUMNS).convert_dtypes(),
    "mixed": pd.DataFrame({**COLUMNS, "a": [7.0, "8"], "value": ["50%", pd.NA]}),
    "categories": pd.DataFrame({**COLUMNS, "a": pd.Categorical(["7", "8"])}),
    "indexed": pd.DataFrame(COLUMNS).set_index("a"),
    "series": pd.DataFrame(COLUMNS).set_index(["a", "b"])["value"],
    "polars": pl.DataFrame({**COLUMNS, "a": ["7", "8"]}),
    "polars categories": pl.DataFrame({**COLUMNS, "a": pl.Series(["7", "8"], dtype=pl.Categorical)}),
    "lazy": pl.LazyFrame(COLUMNS),
    "arrow": pa.table(COLUMNS),
    "sliced": pa.table({"a": ["x", "7", "8"], "b": [0, 1, 2], "value": [None, 0.5, None]}).slice(1),
    "columns": COLUMNS,
    "tuples": [(7, "1", 0.5), (8.0, np.int32(2), "?")],
    "named tuples": [Row(7, 1, 0.5), Row(8, 2, None)],
    "dicts": [{"a": 7, "b": 1, "value": 0.5}, {"value": None, "b": 2, "a": 8}],
    "mapping": {(7, 1): 0.5, (8, 2): None},
    "array": np.array([[7, 1, 0.5], [8, 2, np.nan]]),
    "sparse": scipy.sparse.csr_matrix(([0.5, np.nan], ([7, 8], [1, 2]))),
    "graph": nx.DiGraph([(7, 1, {"weight": 0.5}), (8, 2, {"weight": None})]),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_every_source_gives_the_same_rows(read, kind):
    assert read(SOURCES[kind]) == ROWS


@pytest.mark.parametrize(
    ("source", "rows"),
    [
        (["anna", "007"], [("anna",), ("007",)]),
        ({"b", "a"}, [("a",), ("b",)]),
        (pd.Series([0, 1, 2]), [("0",), ("1",), ("2",)]),
        (pd.Series([0.5, 1.0]), [("0", 0.5), ("1", 1.0)]),
        (pd.Series({"anna": True, "bob": False}), [("anna", 1.0), ("bob", 0.0)]),
        (pl.Series(["e\u0301"]), [("é",)]),
        (np.array(["a", "b"]), [("a",), ("b",)]),
        ([2**70, "a"], [(str(2**70),), ("a",)]),
        (["a", ("b", 0.5)], [("a", 1.0), ("b", 0.5)]),
        (nx.path_graph(2), [("0",), ("1",)]),
        (pd.DataFrame({"a": []}), []),
        ([], []),
    ],
)
def test_one_argument(read, source, rows):
    assert read(source, 1) == rows


def test_undirected_edges_go_both_ways(read):
    assert sorted(read(nx.Graph([("a", "b"), ("c", "c")]))) == [("a", "b"), ("b", "a"), ("c", "c")]
    assert read(nx.DiGraph([("a", "b", {"weight": 4})]), columns=[0, 1]) == [("a", "b")]


@pytest.mark.parametrize(
    ("source", "said"),
    [
        (pd.DataFrame({"a": ["x", None], "b": [1, 2]}), "<Knows>:2:1: argument 1"),
        (pd.DataFrame({"a": [1, 2], "b": [1, np.nan]}), "<Knows>:2:4: argument 2"),
        ([("a", "b", 1), ("a", "c", -1)], r"(?s)<Knows>:2:7.*values=\{-1: 0\}"),
        ([("a", "b"), ("a",)], "1 cell, but the first has 2"),
        (pd.DataFrame([[1, 2, 3, 4]], columns=list("pqrs")), "columns=.'p', 'q'."),
        (pa.table({"a": [[1]], "b": [1]}), "a column holds list"),
        (3.5, "cannot be of type float"),
    ],
)
def test_bad_sources(load, source, said):
    with pytest.raises(MostlyError, match=said):
        load(source)


def test_values_in_place_of_an_argument_draw_a_warning(load):
    with pytest.warns(MostlyWarning, match="looks like truth values"):
        load(pd.DataFrame({"a": ["x"], "value": [0.5]}))


@pytest.mark.parametrize("kind", ["pandas", "filtered", "indexed", "categories"])
def test_parquet(read, kind):
    assert read(SOURCES[kind].to_parquet(), name="Knows.parquet") == ROWS


@pytest.mark.parametrize("name", ["Knows.parquet", "Knows.xlsx"])
def test_damaged_files(load, name):
    with pytest.raises(MostlyError, match="cannot read"):
        load("a,b\n", name=name)


def test_excel(read, tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    for row in [["Who knows whom"], [], ["from", "to", "value"], [7, "x, y", True], [8.0, "007", 0.5]]:
        book.active.append(row)
    book.active["A4"].number_format = "000"
    book.create_sheet("Other").append(["a", "b", "=1/2"])
    book.save(path)
    assert read(path, sheet="sheet") == read(path, sheet=0) == [("007", "x, y", 1.0), ("8", "007", 0.5)]
    with pytest.raises(MostlyError, match="Knows.sheet=Sheet"):
        read(path)
    with pytest.raises(MostlyError, match="Other!C1 was never calculated"):
        read(path, sheet="Other")

import subprocess
import sys
from pathlib import Path

import pytest

from mostly.data.decoding import read_text
from mostly.data.options import Table, parse_data_options
from mostly.data.sources import bind
from mostly.errors import MostlyError, MostlyWarning
from mostly.language.schema import Predicate

pytestmark = pytest.mark.filterwarnings("error")

PREDICATES = [Predicate("Knows", 2), Predicate("Trusts", 2)]


@pytest.fixture
def folder(tmp_path):
    for name in ["KNOWS.CSV", "trusts.Targets.tsv", "README.txt", "Knows.mostly"]:
        (tmp_path / name).write_text("anna,bob,-1\n")
    return tmp_path


def bound(data, **options):
    return [(b.predicate, b.role, b.path and Path(b.path).name) for b in bind(data, PREDICATES, **options)]


def test_folder(folder):
    assert bound(folder) == [("Knows", "observed", "KNOWS.CSV"), ("Trusts", "targets", "trusts.Targets.tsv")]
    assert bound(None) == []
    assert bound({"trusts": []}, role="truth") == [("Trusts", "truth", None)]


def test_truth_prefers_the_file_that_says_so(folder):
    assert ("Knows", "truth", "KNOWS.CSV") in bound(folder, role="truth")
    (folder / "Knows.truth.csv").touch()
    assert [name for _, role, name in bound(folder, role="truth") if role == "truth"] == ["Knows.truth.csv"]


def test_named_tables_replace_the_folders_and_add_up(folder):
    named = [{"knows": "a.csv"}, {"Knows": "b.csv"}]
    for data in ([folder, *named], [*named, folder]):
        assert [name for predicate, _, name in bound(data) if predicate == "Knows"] == ["a.csv", "b.csv"]


@pytest.mark.parametrize(("name", "meant"), [("Trust.csv", "Trusts"), ("trusts_truth.txt", "Trusts.truth")])
def test_near_miss_in_a_folder(folder, name, meant):
    (folder / name).touch()
    with pytest.warns(MostlyWarning, match=rf"did you mean {meant}\?"):
        assert len(bound(folder)) == 2


def test_refusals(folder):
    (folder / "Knows.parquet").touch()
    (folder / "empty").mkdir()
    for data, said in [
        (folder, "both hold Knows"),
        (folder / "empty", "no table of this model"),
        (folder / "emtpy", "did you mean empty"),
        ({"Know": []}, "did you mean Knows"),
        ({"Knows.target": []}, "did you mean targets"),
        ([("anna", "bob")], "does not exist"),
        (parse_data_options(["Knows.header=no"]), "follows no table"),
    ]:
        with pytest.raises(MostlyError, match=said):
            bound(data)


@pytest.mark.parametrize("options", [{"header": "x"}, {"separator": "ab"}, {"encoding": "x"}, {"values": {1: 2}}])
def test_bad_options(options):
    with pytest.raises(MostlyError, match=next(iter(options))):
        Table("a.csv", **options)


def test_command_line(folder, listed):
    data = parse_data_options([str(folder), "knows.values=-1:0", "Knows.columns=1,0,2", "Knows.header=no"])
    assert listed(bind(data, PREDICATES)[0].read(2)) == [("bob", "anna", 0.0)]
    texts = [r"Trusts.truth=C:\a=b.csv", r"C:\runs\k=1", "./k=1"]
    assert parse_data_options(texts) == [{"Trusts.truth": Path(r"C:\a=b.csv")}, Path(texts[1]), Path("k=1")]
    with pytest.raises(MostlyError, match="did you mean columns"):
        parse_data_options(["Knows.colums=a"])


def test_a_generator_can_be_read_twice():
    (binding,) = bind({"Knows": ((n, n) for n in range(3))}, PREDICATES)
    assert binding.read(2).size == binding.read(2).size == 3


def test_type_names_mark_a_header(tmp_path):
    (tmp_path / "Knows.csv").write_text("wizard,spell\nmerlin,fire\n")
    assert bind(tmp_path, [Predicate("Knows", 2, ("Wizard", "Spell"))])[0].read(2).size == 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-le"])
def test_model_text(tmp_path, encoding):
    (tmp_path / "m").write_bytes("Cafe\u0301(X)\r\nb\rc\n".encode(encoding))
    assert read_text(tmp_path / "m") == "Café(X)\nb\nc\n"


def test_unreadable_model(tmp_path):
    (tmp_path / "image").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR")
    for name, said in [("image", "not a text file"), ("", "is a folder"), ("imago", "did you mean image")]:
        with pytest.raises(MostlyError, match=said):
            read_text(tmp_path / name)


IMPORTS = """
import sys
from pathlib import Path
from mostly.data.sources import bind
from mostly.data.writing import write_tables
from mostly.language.schema import Predicate
assert not {"numpy", "pyarrow"} & set(sys.modules)
import pyarrow as pa, pyarrow.csv
from mostly.data.java import read_java_file

def round_trip(text):
    Path("K.csv").write_text(text, encoding="utf-8")
    rows = bind("K.csv", [Predicate("K", 2)])[0].read(2)
    table = pa.Table.from_arrays(list(rows.arguments), names=["a", "b"])
    for java in (False, True):
        (path,) = write_tables(Path("out"), {"K": table}, java=java, inputs=[])
    assert read_java_file(path, "K", 2, [False, False]).size == 2

round_trip("from,to,value\\na,é,0.5\\nb,c,\\n")
assert "pyarrow.compute" not in sys.modules
round_trip("a ;'=b;50%\\n;;\\nc;d\\";yes\\n")
assert "pandas" not in sys.modules
"""


def test_files_need_no_slow_imports(tmp_path):
    done = subprocess.run([sys.executable, "-c", IMPORTS], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "name", ["tempadvisedby.csv", "unadvisedby.csv", "advisedby_test.csv", "advisedby.truht.csv", "Knows (1).csv"]
)
def test_other_files_draw_no_advice(tmp_path, name):
    for each in (name, "advisedby.truth.csv", "Knows.csv"):
        (tmp_path / each).touch()
    assert len(bind(tmp_path, [Predicate("advisedby", 2), *PREDICATES])) == 2


@pytest.mark.parametrize(
    ("name", "role"), [("advised_by.csv", "observed"), ("advisdeby.csv", "observed"), ("advisedby-labels.csv", "truth")]
)
def test_advice_on_a_misnamed_file_binds_it(tmp_path, name, role):
    for each in (name, "Knows.csv"):
        (tmp_path / each).touch()
    predicates = [Predicate("advisedby", 2), *PREDICATES]
    with pytest.warns(MostlyWarning) as caught:
        bind(tmp_path, predicates)
    option = str(caught[0].message).rpartition("--data ")[2].removesuffix(".")
    added = bind(parse_data_options([str(tmp_path), option]), predicates)[-1]
    assert (added.predicate, added.role, added.path) == ("advisedby", role, str(tmp_path / name))

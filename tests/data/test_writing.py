import csv

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mostly.data.writing import check_output, write_file, write_tables
from mostly.errors import MostlyError

CONSTANTS = st.text("a07 ,;|\t\"'\r\n\\=+-@#?é\u00a0", min_size=1, max_size=5)


def table(*rows):
    return pa.table(dict(zip(["a", "b", "value"], map(list, zip(*rows, strict=True)), strict=True)))


@pytest.mark.filterwarnings("error")
@given(st.lists(st.tuples(CONSTANTS, CONSTANTS, st.floats(0, 1)), min_size=1, max_size=5))
def test_csv_reads_back(tmp_path, read, rows):
    wider = table(*rows).append_column("error", pa.array([0.1] * len(rows)))
    (path,) = write_tables(tmp_path, {"Knows": wider}, java=False, inputs=[])
    again = read(path)
    assert [row[:2] for row in again] == [row[:2] for row in rows]
    assert [row[2] for row in again] == pytest.approx([row[2] for row in rows], rel=1e-8, abs=1e-22)


def test_formulas_stay_text(tmp_path):
    (path,) = write_tables(tmp_path, {"K": table(("=1+1", "-5", 1 / 3), ("@a", "'+b", 0.0))}, java=False, inputs=[])
    assert list(csv.reader(path.read_text().splitlines()))[1:] == [["'=1+1", "-5", "0.333333333"], ["'@a", "''+b", "0"]]


@pytest.mark.parametrize("constant", ["O'Neil, Jr\\", 'a "b"'])
def test_java_format(tmp_path, constant):
    (path,) = write_tables(tmp_path, {"Knows": table((constant, 7, 0.25))}, java=True, inputs=[])
    assert (path.name, path.read_text()) == ("KNOWS.txt", f"{constant}\t7\t0.25\n")


def test_one_refused_table_leaves_nothing(tmp_path):
    tables = {"Good": table(("a", "b", 1.0)), "Bad": table(("a", "b\tc", 1.0))}
    with pytest.raises(MostlyError, match="cannot be written"):
        write_tables(tmp_path / "new" / "out", tables, java=True, inputs=[])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("raised", "seen"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError(28, "full"), MostlyError)]
)
def test_failure_keeps_the_old_file(tmp_path, raised, seen):
    def write(path):
        path.write_text("half")
        raise raised

    (tmp_path / "model").write_text("old")
    with pytest.raises(seen):
        write_file(tmp_path / "model", write, inputs=[])
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["input", "INPUT", "soft", "hard", "missing/../input"])
def test_inputs_are_never_overwritten(tmp_path, name):
    source = tmp_path / "input"
    source.write_text("old")
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    with pytest.raises(MostlyError, match="would overwrite the input"):
        write_file(tmp_path / name, lambda path: path.write_text("new"), inputs=[str(source)])
    assert source.read_text() == "old"


@pytest.mark.parametrize("name", ["trusts.tsv", "Trusts.targets.csv.gz"])
def test_results_stay_out_of_the_data_folder(tmp_path, name):
    inputs = [str(tmp_path / name)]
    check_output(tmp_path / "out", ["Trusts"], java=False, inputs=inputs)
    with pytest.raises(MostlyError, match="would be read as data"):
        check_output(tmp_path, ["Trusts"], java=False, inputs=inputs)

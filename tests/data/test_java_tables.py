import pyarrow as pa
import pytest

from mostly.data.java import read_java_file, read_java_rows
from mostly.errors import MostlyError, Source, Span

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def load_java(tmp_path):
    def load(text, integers):
        (tmp_path / "knows.txt").write_bytes(text.encode())
        return read_java_file(tmp_path / "knows.txt", "Knows", len(integers), integers)

    return load


@pytest.mark.parametrize("layout", ["{}\n{}", "\ufeff{}\r\n\r\n{}\r\n", " {}\t\n \n{} \n"])
def test_constants_are_kept_exactly(load_java, listed, layout):
    rows = load_java(layout.format('O\'Neil \t"a\\b"', "'=x\tNew York-1"), [False, False])
    assert listed(rows) == [("O'Neil ", '"a\\b"'), ("'=x", "New York-1")]
    assert rows.locate(1).text == "'=x\tNew York-1"


@pytest.mark.parametrize("text", ["007\t007\t.5\n", " +7\t007\t5e-1\t\n"])
def test_integer_columns(load_java, listed, text):
    rows = load_java(text, [True, False])
    assert rows.arguments[0].type == pa.int64()
    assert listed(rows) == [("7", "007", 0.5)]


@pytest.mark.parametrize(
    ("text", "integers", "said"),
    [
        ("a\tb\n\nc d\n", [False, False], "(?s):3:1: .*tabs"),
        ("a 0.5\nb 1\n", [False], ":1:1: a space stands before the value"),
        ("a\tb 0.5\n", [False, False], ":1:3: a space stands"),
        ("1\t2\n3\t0x10\n", [True, True], ":2:3: .*must be an integer"),
        ("a\tb\t1\nc\td\n", [False, False], ":2:1: this row has no value"),
        ("a\t1\nb\t-1\n", [False], ":2:3: .*outside"),
        ("a\tnan\n", [False], "not a number"),
    ],
)
def test_errors(load_java, text, integers, said):
    with pytest.raises(MostlyError, match=said):
        load_java(text, integers)


def test_inline_rows(listed):
    def locate(row):
        return Span(Source("model.json", "row", row + 1), 0, 3)

    rows = read_java_rows([["a", 1], ["b", "2", 0.5]], "Knows", 2, [False, True], locate)
    assert listed(rows) == [("a", "1", 1.0), ("b", "2", 0.5)]
    with pytest.raises(MostlyError, match="model.json:2:1: this row has 1 cell"):
        read_java_rows([["a", 1], ["b"]], "Knows", 2, [False, True], locate)

import csv
import gzip
import io
import unicodedata
import warnings

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from mostly.errors import MostlyError, MostlyWarning

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("both_parsers")]

CLEAN = "person,friend,value\nanna,007,0.5\nJosé,anna,1\nbob,José,0\n"
BODY = CLEAN.partition("\n")[2]
ROWS = [("anna", "007", 0.5), ("José", "anna", 1.0), ("bob", "José", 0.0)]
SAVED = {
    "clean": CLEAN,
    "no header": BODY,
    **{
        codec: CLEAN.encode(codec) for codec in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"]
    },
    "gzip": gzip.compress(CLEAN.encode()),
    "decomposed": unicodedata.normalize("NFD", CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": BODY.replace(",", ";").replace(".", ","),
    "spaces": CLEAN.replace(",", "  "),
    "spaces and decimal commas": BODY.replace(",", " ").replace("0.5", "0,5").replace(" 1", " 1,0"),
    "padded": CLEAN.replace(",", " , "),
    "quoted": '"anna", "007", "0.5"\n"José", "anna", "1"\n"bob", "José", "0"',
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "blank rows": CLEAN.replace("\n", "\n  \n"),
    "title": "Friends of 2024\n\n" + CLEAN,
    "padded title": "Friends,,\n,,\n" + CLEAN,
    "title with a comma": "Friends, as of May\n" + CLEAN,
    "comments": "# a graph\n# from\tto\n" + BODY,
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "words": "anna,007,50%\nJosé,anna,TRUE\nbob,José,no\n",
    "row numbers": ",a,b,v\n0,anna,007,0.5\n1,José,anna,1\n2,bob,José,0\n",
    "joined": "person,friend,value\nanna,007,0.5\n\ufeffperson,friend,value\nJosé,anna,1\nbob,José,0\n",
    "value first": "value,a,b\n0.5,anna,007\n1,José,anna\n0,bob,José\n",
    "fenced": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_everyday_forms_read_like_the_clean_one(read, form):
    assert read(SAVED[form]) == ROWS


@pytest.mark.parametrize("header", ["", "from,to\n", "person,friend\n", "A,B\n", "user1,user2\n", "SourceID,knows\n"])
def test_header_over_text(read, header):
    assert read(header + "anna,bob\ncarl,dora\n") == [("anna", "bob"), ("carl", "dora")]


@pytest.mark.parametrize(
    "text", ["a,b\nc,d", "A,B\nB,C", "user1,item1\nuser2,item2", "anna,bob", "1,2\n3,4", "Anna Li,Bo Ek\nCy Wu,Di Ng"]
)
def test_first_row_of_data_is_kept(read, text):
    assert read(text) == [tuple(line.split(",")) for line in text.split("\n")]


@pytest.mark.parametrize(
    ("text", "arity", "rows"),
    [
        ("Anna Li\nBo Ek\n", 1, [("Anna Li",), ("Bo Ek",)]),
        ("Room 1\nRoom 2\n", 1, [("Room 1",), ("Room 2",)]),
        ("anna 0.5\nbob 1\n", 1, [("anna", 0.5), ("bob", 1.0)]),
        ("anna;0,5\nbob;0,25\n", 1, [("anna", 0.5), ("bob", 0.25)]),
        ("anna,\nbob,?\ncarl,1\n", 1, [("anna", None), ("bob", None), ("carl", 1.0)]),
        ('5" disk,NA\n"The" end,null\n', 2, [('5" disk', "NA"), ('"The" end', "null")]),
        ("value\n0,5\n", 0, [(0.5,)]),
        ("from,to\n", 2, []),
        ("", 2, []),
    ],
)
def test_small_tables(read, text, arity, rows):
    assert read(text, arity) == rows


@pytest.mark.parametrize(
    ("content", "said", "size"),
    [
        ("Wizard,Minion\nanna,bob\ncarl,dora\n", "for data.*(?s:.*)Knows.header=yes", 3),
        ("boss,minion\nu1,u2\nu3,u4\n", "for a header", 2),
        ("anna,bob,high\ncarl,dora,1\n", "for a header", 1),
        ("anna,0.5\nbob,1\n", "looks like truth values", 2),
        ("1.0,2.0\n3.0,4.0\n", "constants are text", 2),
        ("to,from\nanna,bob\n", "by position", 1),
        ("Friends\n\nanna,bob\ncarl,dora\n", "as a title", 2),
        (CLEAN.encode("cp1252"), "3:4: .*Windows-1252(?s:.*)José", 3),
    ],
)
def test_assumptions_are_stated(load, content, said, size):
    with pytest.warns(MostlyWarning, match=said):
        assert load(content).size == size


def test_options_settle_what_is_ambiguous(read):
    assert read("from,to\nanna,bob\n", header=False) == [("from", "to"), ("anna", "bob")]
    assert read("Boss,Minion\nanna,bob\n", header=True) == [("anna", "bob")]
    assert read("Иван:Анна\n".encode("cp1251"), encoding="cp1251", separator=":") == [("Иван", "Анна")]
    wide = "Export\nwhen,dst,src,sign\n2020,b,a,-1\n2021,c,b,1\n"
    assert read(wide, columns=["SRC", 1, "sign"], values={-1: 0}) == [("a", "b", 0.0), ("b", "c", 1.0)]
    assert read(wide, columns=["src", "dst"]) == [("a", "b"), ("b", "c")]
    assert read("a,b,high\nc,d,Low\n", values={"high": 0.9, "low": None}) == [("a", "b", 0.9), ("c", "d", None)]


@pytest.mark.parametrize(
    ("content", "line", "marked", "said"),
    [
        ("a,b,1\n\n,,\nc,d,1.5\n", 4, "1.5", "outside"),
        ('a,"b\nb",1\r\nc,d,-1\n', 3, "-1", "Knows.values=-1:0"),
        ("a,b,0.5x\nc,d,1\n", 1, "0.5x", "not a truth value"),
        ("a,b,1\nc,d,inf\n", 2, "inf", "outside"),
        ("a,b\nc,\nd,e\n", 2, "", "argument 2"),
        ("a,b,1\nc,d\ne,f,1\n", 2, "c,d", "Give every row a value"),
        ("anna bob\nc\td\ne\tf\n", 1, "anna bob", "1 cell"),
        ('a,b\n"c,d\ne,f\n', 2, '"c', "never closed"),
        ("p,q,r,s\n1,2,3,4\n", 1, "p,q,r,s", "Knows.columns=p,q "),
        ("a,b\nИван,Анна\n".encode("cp1251"), 2, "\ufffd", "Knows.encoding="),
        ("a,b,1,\n" * 200 + "c,d,1,x\n", 201, "c,d,1,x", "4 cells"),
    ],
)
def test_errors_point_at_the_cell(load, content, line, marked, said):
    with pytest.raises(MostlyError, match=said) as caught:
        load(content)
    assert (caught.value.span.line, caught.value.span.text) == (line, marked)


def test_rows_beyond_the_sample_are_read_and_located(load):
    rows = load("from,to\n" + "".join(f"{n},{n + 1}\n" for n in range(20_000)) + "\n007,é\n")
    assert (rows.size, rows.arguments[0][-1].as_py()) == (20_001, "007")
    assert (rows.locate(20_000).line, rows.locate(20_000).text) == (20_003, "007,é")


CELLS = st.text('ab0 ,;\t"\n\\é', min_size=1, max_size=5).map(lambda text: f"x{text}y")


@given(
    st.lists(st.tuples(CELLS, CELLS, st.floats(0, 1)), min_size=1, max_size=6),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
    st.sampled_from(["", " \n"]),  # A line of blanks sends the file down the slow path.
)
@example([("x\t\t\ny", "x0y", 0.0)], "\t", csv.QUOTE_MINIMAL, "")
@example([("x,a,0\ny", "x0y", 0.0)], ",", csv.QUOTE_ALL, "")
def test_agrees_with_the_standard_library(read, rows, separator, quoting, tail):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting).writerows([("from", "to", "value"), *rows])
    assert read(text.getvalue() + tail) == rows


@given(st.lists(st.text("ab01.,;\t \"'\r\n#?é\u00a0", max_size=25), min_size=10, max_size=10), st.integers(0, 3))
def test_any_text_gives_located_rows_or_an_error(load, texts, arity):
    for text in texts:
        try:
            with warnings.catch_warnings(action="ignore", category=MostlyWarning):
                rows = load(text, arity)
        except MostlyError as error:
            assert error.span and error.remedy and "^" in str(error)
        else:
            assert all(len(column) == rows.size for column in rows.arguments)
            assert all(rows.locate(row).text.strip() for row in range(rows.size))

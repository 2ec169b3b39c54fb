"""Tables that can be read two ways: the likelier reading, what is said of it, and that each remedy works."""

import io
import re
import shlex
import tempfile
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from oracles.command import mostly as run

import mostly
from mostly.errors import MostlyError, MostlyWarning

pytestmark = pytest.mark.filterwarnings("error")

PAIRS = [("anna", "bob"), ("bob", "carl")]
VALUED = [("anna", "x", 0.9), ("bob", "y", 0.5)]
WIDE = [("a", "ham", 0.9), ("a", "spam", 0.1), ("b", "ham", 0.2), ("b", "spam", 0.8)]


def copying(arity):
    """A model whose targets take the values of the atoms of Knows."""
    variables = ", ".join("ABC"[:arity])
    return f"target Out({variables}) where Knows({variables})\n1: Knows({variables}) = Out({variables}) ^2\n"


@pytest.fixture
def check(tmp_path, monkeypatch):
    """`mostly check` on one table. Gives the rows as read (None after an error), and what was said."""
    monkeypatch.chdir(tmp_path)

    def check(text, arity, *options):
        Path("m.mostly").write_text(copying(arity))
        Path("Knows.csv").write_text(text)
        outcome = run("check", "m.mostly", "--data", ".", *options, "--json")
        if outcome.code:
            return None, outcome.err
        (table,) = outcome.json["tables"]
        rows = [tuple(row if table["values"] else row[:-1]) for row in table["sample"]]
        return rows, "\n".join(each for each in outcome.json["warnings"] if each.startswith("Knows.csv"))

    return check


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("Surname,FamilyName\nanna,bob\nbob,carl\n", PAIRS),
        ("landlord,tenant\nanna,bob\nbob,carl\n", PAIRS),
        ("kinase_id,ligand_id\nanna,bob\nbob,carl\n", PAIRS),
        ("anna,student\nbob,teacher\n", [("anna", "student"), ("bob", "teacher")]),
        (",0,1\n0,anna,bob\n1,bob,carl\n", PAIRS),
        ("0,1\nanna,bob\nbob,carl\n", PAIRS),
        (",0,1,2\n0,anna,x,0.9\n1,bob,y,0.5\n", VALUED),
        ("0,1,2\n5,7,0.5\n", [("5", "7", 0.5)]),
        ("0,1\n5,7\n", [("0", "1"), ("5", "7")]),
        ('"","V1","V2"\n"1","anna","bob"\n"2","bob","carl"\n', PAIRS),
        ('"V1" "V2"\n"1" "anna" "bob"\n"2" "bob" "carl"\n', PAIRS),
        ("user,,friend\nanna,,bob\nbob,,carl\n", PAIRS),
        ("user|friend\n-|-\nanna|bob\nbob|carl\n", PAIRS),
        ("_c0,_c1\nanna,bob\nbob,carl\n", PAIRS),
        ("column_0,column_1\nanna,bob\nbob,carl\n", PAIRS),
        (",Unnamed: 0,user,friend\n0,0,anna,bob\n1,1,bob,carl\n", PAIRS),
        ("src,dst,__index_level_0__\nanna,bob,1\nbob,carl,0\n", PAIRS),
        (",class,value\n0,x,1\n1,y,0\n", [("0", "x", 1.0), ("1", "y", 0.0)]),
        ("user,friend,notes\nanna,bob,\nbob,carl,\n", PAIRS),
        ("user,class,score,Comments\nanna,x,0.9,\nbob,y,0.5,\n", VALUED),
        ("user,value,class\nanna,0.9,x\nbob,0.5,y\n", VALUED),
        ("user,friend\n----,------\nanna,bob\n# checked in May\nbob,carl\n", PAIRS),
        ("| user | friend |\n|:--|--:|\n| anna | bob |\n| bob | carl |\n", PAIRS),
        (" user | friend\n------+-------\n anna | bob\n bob  | carl\n(2 rows)\n", PAIRS),
        ("+---+---+\n| user | friend |\n+---+---+\n| anna | bob |\n| bob | carl |\n+---+---+\n", PAIRS),
        ("#red,bob\n#blue,carl\n", [("#red", "bob"), ("#blue", "carl")]),
        ('user,friend\nanna,"b\n# c"\n', [("anna", "b\n# c")]),
    ],
)
def test_what_has_one_likely_reading_draws_no_warning(read, both_parsers, text, rows):
    assert read(text) == rows


@pytest.mark.parametrize(
    "lines", [["Python 3.11", "Python 3.12"], ["Version 0.9", "Version 1.0"], ["iPhone 15", "Galaxy 23"]]
)
def test_a_number_may_end_a_constant(read, lines):
    assert read("\n".join(lines), 1) == [(line,) for line in lines]


def options_in(message):
    return [shlex.split(option) for option in re.findall(r'--data \S+?=(?:"[^"]*"|\S+)', message)]


# The text, the arity, what is said, how it is read (None: refused), and how it is read under each option offered.
DOUBTS = {
    "a surname": ("Page\nBrin\n", 1, "for data", [("Page",), ("Brin",)], [[("Brin",)]]),
    "a firm": ("Target\nCostco\n", 1, "for a header", [("Costco",)], [[("Target",), ("Costco",)]]),
    "a product": (
        "Web 1.0\nUSB 0.9\n",
        1,
        "as a truth value",
        [("Web", 1.0), ("USB", 0.9)],
        [[("Web 1.0",), ("USB 0.9",)]],
    ),
    "wide with yes and no": (
        "n,yes,no\na,.9,.1\n",
        2,
        "wide table",
        [("a", "yes", 0.9), ("a", "no", 0.1)],
        [[("a", ".9", 0.1)]],
    ),
    "row numbers as an argument": (",user\n0,anna\n", 2, "row numbers", [("0", "anna")], []),
    "a noun": ("paper\nrock\n", 1, "for a header", [("rock",)], [[("paper",), ("rock",)]]),
    "a list of roles": ("student\nteacher\n", 1, "for data", [("student",), ("teacher",)], [[("teacher",)]]),
    "nouns for roles": (
        "grantor,grantee\nanna,bob\n",
        2,
        "for data",
        [("grantor", "grantee"), PAIRS[0]],
        [PAIRS[:1]],
    ),
    "nouns above other words": (
        "doctor,hospital\nplumber,garage\n",
        2,
        "for a header",
        [("plumber", "garage")],
        [[("doctor", "hospital"), ("plumber", "garage")]],
    ),
    "user among roles": (
        "user\nadmin\nguest\n",
        1,
        "for a header",
        [("admin",), ("guest",)],
        [[("user",), ("admin",), ("guest",)]],
    ),
    "rare words above people": (
        "sensei,kohai\nanna,bob\n",
        2,
        "for data",
        [("sensei", "kohai"), PAIRS[0]],
        [PAIRS[:1]],
    ),
    "0 above words": ("0\nanna\n", 1, "for a header", [("anna",)], [[("0",), ("anna",)]]),
    "value in the middle": (
        "user,value,class\nanna,0.9,1\nbob,0.5,0\n",
        2,
        "as the value",
        [("anna", "1", 0.9), ("bob", "0", 0.5)],
        [[("anna", "0.9", 1.0), ("bob", "0.5", 0.0)]],
    ),
    "score in the middle": ("user,score,class\nanna,0.9,x\nbob,0.5,y\n", 2, "as the value", VALUED, []),
    "fractions first": ("0.9,anna,x\n0.5,bob,y\n", 2, "as the value", VALUED, []),
    "wide": (
        "node,ham,spam\na,0.9,0.1\nb,0.2,0.8\n",
        2,
        "wide table",
        WIDE[:3],
        [[("a", "0.9", 0.1), ("b", "0.2", 0.8)]],
    ),
    "wide with numbered classes": (
        "node,0,1\na,0.9,0.1\n",
        2,
        "wide table",
        [("a", "0", 0.9), ("a", "1", 0.1)],
        [[("a", "0.9", 0.1)]],
    ),
    "filled notes": ("user,friend,notes\nanna,bob,at work\nbob,carl,\n", 2, "ignoring the column notes", PAIRS, []),
    "index": ("index,user,friend\n0,anna,bob\n1,bob,carl\n", 2, "number the rows", PAIRS, []),
    "index or argument": (
        ",src,dst\n0,5,0\n1,6,1\n",
        2,
        "number the rows",
        [("5", "0"), ("6", "1")],
        [[("0", "5", 0.0), ("1", "6", 1.0)]],
    ),
    "identifier or argument": (
        "id,src,dst\n1,5,0\n2,6,1\n",
        2,
        "id as an argument",
        [("1", "5", 0.0), ("2", "6", 1.0)],
        [[("5", "0"), ("6", "1")]],
    ),
    "a row commented out": (
        "user,friend\nanna,bob\n# bob,zed\nbob,carl\n",
        2,
        ":3:1: skipping",
        PAIRS,
        [[PAIRS[0], ("# bob", "zed"), PAIRS[1]]],
    ),
    "a ruled line": ("anna,bob\nbob,carl\n===,===\n", 2, "skipping", PAIRS, [[*PAIRS, ("===", "===")]]),
    "a comment without a space": (
        "anna,bob\n#bob,zed\nbob,carl\n",
        2,
        "as data",
        [PAIRS[0], ("#bob", "zed"), PAIRS[1]],
        [PAIRS],
    ),
    "stray quotes": (
        'user\tfriend\n"hi\tbob\nbye"\tdora\n',
        2,
        "ordinary character",
        [('"hi', "bob"), ('bye"', "dora")],
        [[("hi\tbob\nbye", "dora")]],
    ),
    "a version": ("Ruby 0.9\nGo 1.21\n", 1, "part of the constant", [("Ruby 0.9",), ("Go 1.21",)], [None]),
    "a missing value": (
        "anna,x,0.9\nbob,y,\n",
        2,
        "no target line",
        [VALUED[0], ("bob", "y", None)],
        [[VALUED[0], ("bob", "y", 0.0)]],
    ),
    "an empty column": (
        "user,friend,met\nanna,bob,\n",
        2,
        "marks each as a target",
        [("anna", "bob", None)],
        [[("anna", "bob", 1.0)]],
    ),
    "trailing commas": ("anna,bob,\n", 2, "marks each as a target", [("anna", "bob", None)], [[("anna", "bob", 1.0)]]),
}


@pytest.mark.parametrize(("text", "arity", "said", "rows", "others"), DOUBTS.values(), ids=DOUBTS)
def test_the_first_option_confirms_the_reading_and_the_next_changes_it(
    check, both_parsers, text, arity, said, rows, others
):
    found, message = check(text, arity)
    assert found == rows
    assert said in message
    confirm, *changes = options_in(message)
    assert check(text, arity, *confirm) == (rows, "")
    assert [check(text, arity, *change)[0] for change in changes] == others


@pytest.mark.parametrize(
    ("text", "arity", "rows"),
    [
        ("id,user,friend\n1,anna,bob\n2,bob,carl\n", 2, PAIRS),
        ("nth,user,friend\n1,anna,bob\n2,bob,carl\n", 2, PAIRS),
        ("1,anna,bob\n2,bob,carl\n", 2, PAIRS),
        ("id,src,dst\n1,5,7\n2,6,8\n", 2, [("5", "7"), ("6", "8")]),
        ("edge_id,user,class,score\n7,anna,x,0.9\n3,bob,y,0.5\n", 2, VALUED),
        ("date,user,friend\n2024-01-02,anna,bob\n2024-01-03,bob,carl\n", 2, PAIRS),
        ("user,friend,since\nanna,bob,2019\nbob,carl,2021\n", 2, PAIRS),
        ("user,friend,city,score\nanna,x,Rome,0.9\nbob,y,Oslo,0.5\n", 2, VALUED),
        ("Row ID,First Name,Friend Name\n1,anna,bob\n2,bob,carl\n", 2, PAIRS),
        ("id,name,name\n1,anna,bob\n2,bob,carl\n", 2, PAIRS),
        ("user,friend,close\nanna,bob,Y\nbob,carl,N\n", 2, [("anna", "bob", 1.0), ("bob", "carl", 0.0)]),
        ("anna,bob,1\nbob,carl,-1\n", 2, [("anna", "bob", 1.0), ("bob", "carl", 0.0)]),
        ('user,friend\n"anna,bob\nbob,carl\n', 2, [('"anna', "bob"), PAIRS[1]]),
        ("anna:bob\nbob:carl\n", 2, PAIRS),
        ("anna,bob\n#checked\nbob,carl\n", 2, PAIRS),
        ("Ruby 0.9\nZig 0.11\nGo 1.21\n", 1, [("Ruby 0.9",), ("Zig 0.11",), ("Go 1.21",)]),
        ("node,ham,eggs,spam\na,1,1,0\n", 2, [("a", "ham", 1.0), ("a", "eggs", 1.0), ("a", "spam", 0.0)]),
    ],
)
def test_the_remedy_of_an_error_gives_the_right_rows(check, text, arity, rows):
    found, message = check(text, arity)
    assert found is None
    assert check(text, arity, *options_in(message)[0]) == (rows, "")


def test_a_remedy_for_python_can_be_pasted(read):
    frame = pd.DataFrame({"id": [1, 2], "user": ["anna", "bob"], "friend": ["bob", "carl"]})
    with pytest.raises(MostlyError) as caught:
        read(frame)
    (options,) = re.findall(r"mostly\.Table\(\.\.\., (.*?)\)", caught.value.remedy)
    assert read(frame, **eval(f"dict({options})")) == PAIRS


SCORES = np.array([[0.9, 0.1], [0.2, 0.8]])
NUMBERED = [(str(row), str(column), value) for (row, column), value in np.ndenumerate(SCORES)]


@pytest.mark.parametrize(
    ("source", "rows"),
    [
        (pd.DataFrame({"node": ["a", "b"], "ham": [0.9, 0.2], "spam": [0.1, 0.8]}), WIDE),
        (pl.DataFrame({"node": ["a", "b"], "ham": [0.9, 0.2], "spam": [0.1, 0.8]}), WIDE),
        (pd.DataFrame(SCORES, ["a", "b"], ["ham", "spam"]), WIDE),
        (pd.DataFrame(SCORES, [7, 3], ["ham", "spam"]), [({"a": "7", "b": "3"}[node], *rest) for node, *rest in WIDE]),
        (pd.DataFrame(SCORES, ["a", "b"], ["ham", "spam"]).to_csv(), WIDE),
        (pd.DataFrame(SCORES).to_csv(), NUMBERED),
        (SCORES, NUMBERED),
        (pd.DataFrame({"node": ["a", "b"], "ham": [1, 0], "spam": [0, 1]}), [(n, c, round(v)) for n, c, v in WIDE]),
    ],
)
def test_wide_tables(read, source, rows):
    assert read(source, wide=True) == rows
    with pytest.warns(MostlyWarning, match="wide table"):
        assert read(source) == rows


def test_rows_that_still_have_their_header(read):
    rows = [["user", "friend"], *map(list, PAIRS)]
    with pytest.warns(MostlyWarning, match="header=True"):
        assert len(read(rows)) == 3
    assert read(rows, header=True) == PAIRS


def test_open_files(read, tmp_path):
    frame, path = pd.DataFrame(VALUED, columns=["a", "b", "value"]), tmp_path / "saved.csv"
    frame.to_csv(path, index=False, encoding="utf-16")
    written, workbook = io.StringIO(), io.BytesIO()
    frame.to_csv(written, index=False)
    frame.to_excel(workbook, index=False)
    with path.open(encoding="utf-16") as text, path.open("rb") as binary, tempfile.NamedTemporaryFile() as temporary:
        temporary.write(path.read_bytes())
        for file in (text, binary, temporary, written, workbook, io.BytesIO(frame.to_parquet())):
            assert read(file) == read(file) == VALUED
    with pytest.raises(MostlyError, match="cannot read .*saved.csv"):
        read(text)


IDS = [uuid.UUID(int=1), uuid.UUID(int=2)]
EXOTIC = {
    "uuid": pd.Series(IDS),
    "period": pd.Series(pd.period_range("2024-01", periods=2, freq="M")),
    "cut": pd.Series(pd.cut([1, 9], [0, 5, 10])),
    "interval": pd.Series(pd.interval_range(0, 2)),
    "sparse": pd.Series([0, 3], dtype="Sparse[int]"),
}


@pytest.mark.parametrize("kind", EXOTIC)
def test_columns_of_other_types_are_their_text(read, kind):
    frame = pd.DataFrame({"a": EXOTIC[kind], "b": ["x", "y"]})
    expected = list(zip(map(str, EXOTIC[kind]), "xy", strict=True))
    assert read(frame) == expected
    if kind not in ("cut", "sparse"):  # Parquet cannot hold these.
        assert read(frame.to_parquet(), name="Knows.parquet") == expected


def test_uuids_of_arrow_and_polars(read):
    expected = [(str(each),) for each in IDS]
    assert read(pa.array([each.bytes for each in IDS], pa.uuid()), 1) == expected
    assert read(pl.Series(IDS, dtype=pl.Object), 1) == expected


@pytest.mark.parametrize("index", ["__null_dask_index__", "__index_level_0__"])
def test_a_stored_index_only_numbers_the_rows(read, tmp_path, index):
    table = pa.Table.from_pandas(pd.DataFrame({"src": [5, 6], "dst": [0, 1]}, pd.Index([0, 3], name=index)))
    pq.write_table(table, tmp_path / "Knows.parquet")
    for source in (table, tmp_path / "Knows.parquet", pl.from_arrow(table)):
        assert read(source) == [("5", "0"), ("6", "1")]


def test_a_rounding_error_is_no_mistake(read):
    assert read([("a", 1 + 2e-16), ("b", -1e-17), ("c", np.float32(1.0000001))], 1) == [("a", 1), ("b", 0), ("c", 1)]
    with pytest.raises(MostlyError, match="outside"):
        read([("a", 1.001)], 1)
    model = mostly.Model("target B(X) where A(X)\n1: A(X) & F(X) -> B(X)\n0.1: !B(X)")
    assert model.infer({"A": ["a"], "F": lambda x: 1 + 2e-16})["B"].value.tolist() == pytest.approx([1], abs=1e-3)
    assert mostly.Model(f"logic boolean\n{model.text}").ground({"A": [("a", 1 - 1e-12)], "F": ["a"]}).targets == 1


JOIN = mostly.Model("target Out(A, B) where Knows(A, B)\n1: Knows(A, B) & Smokes(A) -> Out(A, B) ^2\n1: !Out(A, B) ^2")


@pytest.mark.parametrize(
    ("one", "other"),
    [("Anna", "anna"), ("02134", "2134"), ("1e+05", "100000"), ("dora ", "dora"), ("7.0", 7), ("'a'", "a"),
     ("New York", "NewYork"), ("0.50", ".5"), ("1,000", "1000"), ("a\u200b", "a"), ("-0", "0")],
)  # fmt: skip
def test_constants_that_nearly_join(one, other):
    with pytest.warns(MostlyWarning, match="do not join") as caught:
        JOIN.ground({"Knows": [(one, "x"), ("bob", "x")], "Smokes": [other, "bob"]})
    assert repr(one) in str(caught[0].message)
    assert repr(str(other)) in str(caught[0].message)


def test_a_constant_of_a_rule_that_nearly_joins():
    model = mostly.Model('target S(A) where Is(A, "ham")\n1: Is(A, "Spam") -> S(A)\n1: !S(A)')
    with pytest.warns(MostlyWarning) as caught:
        model.ground({"Is": [("a", "spam"), ("a", "ham")]})
    assert any("'Spam' in the model and 'spam' in Is" in str(each.message) for each in caught)


def test_constants_that_are_meant_to_differ():
    JOIN.ground({"Knows": [("a", "A"), ("bob", "x")], "Smokes": ["a"]})
    JOIN.ground({"Knows": [("a", "x"), ("A", "x")], "Smokes": ["a", "A"]})
    untyped = mostly.Model(f"predicate Knows(_, _)\npredicate Smokes(_)\n{JOIN.text}")
    untyped.ground({"Knows": [("a", "A")], "Smokes": ["a"]})
    typed = mostly.Model(f'type T = {{"a", "A"}}\npredicate Smokes(T)\n{JOIN.text}')
    typed.ground({"Knows": [("a", "x"), ("A", "x")], "Smokes": ["a"]})


def test_a_header_that_only_the_other_tables_reveal(tmp_path):
    (tmp_path / "Smokes.csv").write_text("wizard\nanna\nbob\ncarl\ndora\n")
    data = {"Knows": [("anna", "bob"), ("carl", "dora")]}
    with pytest.warns(MostlyWarning, match="(?s)Smokes.csv:1:1: .*Smokes.header=yes"):
        JOIN.ground([tmp_path, data])
    JOIN.ground(data | {"Smokes": mostly.Table(tmp_path / "Smokes.csv", header=True)})


def test_a_first_row_of_words_that_occur_nowhere_else_draws_a_note(check):
    def note(text, *options):
        assert check(text, 2, *options)[1] == ""
        return run("infer", "m.mostly", "--data", ".", *options).err

    proteins = "kinase,substrate\nakt,mtor\nerk,rsk\n"
    (option,) = options_in(note(proteins))
    assert check(proteins, 2, *option)[0] == [("akt", "mtor"), ("erk", "rsk")]
    assert note(proteins, *option) == note("akt,mtor\nerk,akt\n") == note("anna,bob\ncarl,dora\n") == ""


def test_a_missing_value_of_a_predicate_to_infer_is_expected():
    model = mostly.Model("1: Knows(A, B) & Smokes(A) -> Smokes(B)\n1: !Smokes(A)")
    data = {"Knows": PAIRS, "Smokes": {"anna": 1, "bob": None, "carl": np.nan}}
    with pytest.warns(MostlyWarning, match=r"Smokes is inferred .*\(2 rows\)"):
        model.ground(data)
    assert mostly.Model(f"target Smokes(A)\n{model.text}").ground(data).targets == 2
    assert model.ground(data | {"Smokes": {"anna": 1, "bob": "?", "carl": "?"}}).targets == 2
    assert model.ground(data | {"Smokes.truth": {"bob": 1}}).targets == 2


def test_results_written_into_the_data_folder(check):
    check("anna,bob,0.2\n", 2)
    assert not run("infer", "m.mostly", "--data", ".", "--out", "results").err
    assert "read its values as evidence" in run("infer", "m.mostly", "--data", ".", "--out", ".").err


def test_check_shows_how_a_table_was_read(check):
    check("when;user;friend;score\n2024;anna;bob;0,5\n2025;bob;carl;?\n", 2)
    shown = run("check", "m.mostly", "--data", ".", "--data", "Knows.columns=user,friend,score").out
    assert (
        "Knows: Knows.csv, 2 rows, 1 unknown, separated by semicolons\n"
        "  header     when, user, friend, score\n"
        "  arguments  user, friend\n"
        "  value      score\n"
        "  ignored    when\n"
        '  sample     Knows("anna", "bob") = 0.5, Knows("bob", "carl") = ?\n'
    ) in shown

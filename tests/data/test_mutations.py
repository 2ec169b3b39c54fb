"""Valid tables, damaged at random, through every reader: each ends in rows or in an error that says where."""

import gzip
import io
import random
import warnings

import numpy as np
import pandas as pd
import pytest

from mostly.data.java import read_java_file
from mostly.errors import MostlyError, MostlyWarning

FRAME = pd.DataFrame({"user": ["anna", "bob", "é, f"], "friend": [7, 8, 9], "value": [0.5, 1, None]})
TEXTS = [
    FRAME.to_csv(index=False),
    FRAME.to_csv(sep=";", decimal=",", lineterminator="\r\n"),
    "Friends\n\n| a | b |\n|---|---|\n| x | y |\n# z\n| u | v |\n",
    'anna bob 0.5\n"carl" dora 1\n',
    "node,ham,spam\na,0.9,0.1\nb,0.2,0.8\n",
    "id,user,value,class,notes\n1,anna,0.9,1,\n2,bob,0.5,0,x\n",
]
PIECES = [
    *(bytes([byte]) for byte in b",;|\t \"'\r\n#%-=.?019ex\0\xff"),
    b"\xc2\xa0",
    b"--",
    b"value",
    b"1e999",
    b"sep=",
]
OPTIONS = [{}, {}, {}, {"wide": True}, {"header": True}, {"quotes": False}, {"comments": False}, {"columns": [1, 0]}]
CELLS = [None, np.nan, np.inf, "", " ", "?", "x", -1, 2**70, 0.5, True, b"\xff", (1, 2), {}, pd.NaT, "\ud800", 1j]


def mutated(content, chance):
    for _ in range(chance.randint(1, 3)):
        start = chance.randrange(len(content) + 1)
        end = start + chance.choice([0, 0, 1, 1, 4, len(content)])
        piece = chance.choice([b"", chance.choice(PIECES), content[max(0, start - 12) : start]])
        content = content[:start] + piece + content[end:]
    return content


def assert_rows_or_error(read, name):
    try:
        with warnings.catch_warnings(action="ignore", category=MostlyWarning):
            rows = read()
    except MostlyError as error:
        assert error.remedy
        assert name in (error.span.source.name if error.span else error.message)
        str(error)
        return "error"
    assert all(len(column) == rows.size for column in rows.arguments)
    assert rows.values is None or (len(rows.values) == rows.size and not ((rows.values < 0) | (rows.values > 1)).any())
    assert all(name in rows.locate(row).place for row in range(rows.size))
    return "rows"


@pytest.mark.parametrize("seed", range(len(TEXTS)))
def test_delimited_text(load, both_parsers, seed):
    chance = random.Random(seed)
    ends = set()
    for _ in range(80):
        content, arity = mutated(TEXTS[seed].encode(), chance), chance.choice([2, 2, 2, 0, 1, 3])
        ends.add(assert_rows_or_error(lambda: load(content, arity, **chance.choice(OPTIONS)), "Knows"))  # noqa: B023
    assert ends == {"rows", "error"}


def workbook():
    file = io.BytesIO()
    FRAME.to_excel(file, index=False)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("Knows.parquet", lambda: FRAME.set_index("user").to_parquet(compression=None)),
        ("Knows.xlsx", workbook),
        ("Knows.csv.gz", lambda: gzip.compress(TEXTS[0].encode(), mtime=0)),
        ("Knows.txt", lambda: TEXTS[0].encode("utf-16")),
    ],
)
def test_binary_files(load, name, make):
    chance, valid = random.Random(name), make()
    for _ in range(60):
        content = bytearray(valid)
        content[chance.randrange(len(valid))] = chance.randrange(256)
        assert_rows_or_error(lambda: load(bytes(content), name=name), "Knows")  # noqa: B023


def test_java_files(tmp_path):
    chance, path = random.Random(0), tmp_path / "knows.txt"
    ends = set()
    for _ in range(300):
        path.write_bytes(mutated(b"anna\t7\t0.5\nbob\t8\t1.0\n", chance))
        ends.add(assert_rows_or_error(lambda: read_java_file(path, "K", 2, [False, chance.random() < 0.5]), "knows"))
    assert ends == {"rows", "error"}


@pytest.mark.parametrize("build", [list, pd.DataFrame, lambda rows: np.array(rows, object)])
def test_objects(load, build):
    chance = random.Random(1)
    ends = set()
    for _ in range(150):
        rows = [["anna", 7, 0.5], ["bob", 8, 1.0]]
        for _ in range(2):
            chance.choice(rows)[chance.randrange(3)] = chance.choice(CELLS)
        source = rows if any(cell == "\ud800" for row in rows for cell in row) else build(rows)
        ends.add(assert_rows_or_error(lambda: load(source, **chance.choice(OPTIONS[:5])), "Knows"))  # noqa: B023
    assert ends == {"rows", "error"}

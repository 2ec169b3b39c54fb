"""Files read in stretches against the same files read whole: the same rows, warnings and errors."""

import gzip
import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from oracles.sharing import VOTERS, in_threads, voters, write_tables

from mostly import Model, MostlyError, Table, load
from mostly.checkpoints import digests_of
from mostly.cluster import reading
from mostly.cluster.division import divide
from mostly.cluster.fetching import divide_target_lines
from mostly.cluster.reading import StretchReader
from mostly.data import stretches
from mostly.errors import collected_warnings
from mostly.grounding.grounder import rules_of

MODEL = "target Likes(A, B) where Knows(A, B)\n1: Knows(A, B) & Person(A) -> Likes(A, B)\n"
SIZE = 1500
PEOPLE = [(f"p{n}",) for n in range(SIZE)]
ROWS = [f"p{n},p{n * 7 % SIZE},0.{n % 9 + 1}" for n in np.random.default_rng(0).permutation(SIZE)]
LETTERS = str.maketrans("0123456789", "abcdefghij")


@pytest.fixture(autouse=True)
def with_small_heads(monkeypatch):
    monkeypatch.setattr(stretches, "HEAD_BYTES", 2000)
    monkeypatch.setattr(stretches, "HEAD_ROWS", 120)
    monkeypatch.setattr(reading, "LARGE", SIZE // 2)


def outcome(read):
    with collected_warnings() as warnings:
        try:
            found = read()
        except MostlyError as error:
            found = str(error)
    return found, [(each.message, each.span and (each.span.place, each.span.text), each.remedy) for each in warnings]


def assert_read_alike(bound, *, is_cut):
    def summary(instance, *stretches):
        tables = [
            (each.size, each.targets, each.reading, each.origins, str(each.sample)) for each in instance.evidence.tables
        ]
        return digests_of(instance.evidence, *stretches), tables, instance.evidence.open

    def work(post):
        reader = StretchReader(post)
        read = partial(bound.reader(), 1, reader, partial(divide_target_lines, reader))
        return outcome(lambda: summary(read(), reader.in_turn)), reader.notices

    alone = outcome(lambda: summary(bound.read(1)))
    shared, notices = in_threads(3, work)[0]
    assert shared == alone
    assert any("One worker reads" in notice for notice in notices) != is_cut
    return alone


def text(rows=ROWS, end="\n", header="from,to,value"):
    return end.join([header, *rows, ""] if header else rows).encode()


def changed(place, row):
    return text([*ROWS[:place], row, *ROWS[place:]])


CUT = {
    "plain": (text(), ""),
    "no header, no last line end": (text(header=""), ""),
    "from Windows": (b"\xef\xbb\xbf" + text(end="\r\n"), ""),
    "gzipped": (gzip.compress(text()), ""),
    "quoted": (text(['"{}","{}",{}'.format(*row.split(",")) for row in ROWS]), ""),
    "blank lines and a repeated row": (changed(900, f"\n\n{ROWS[3]}"), ""),
    "a repeated header": (changed(900, "from,to,value"), ""),
    "a value out of range": (changed(1400, "p1,p2,7"), "Knows.csv:1402:7: the value 7"),
    "a ragged row": (changed(800, "p1"), "Knows.csv:802:1: this row has 1 cell"),
    "a conflict": (changed(1300, ROWS[700][:-1] + "05"), "Knows.csv:702:1"),
    "missing values": (changed(1000, "p1,p2,\np3,p4,"), "missing (2 rows)"),
    "a near miss": (changed(1200, "P5,p6,1"), "'P5' in Knows"),
    "an unseen header": (
        text([row[: row.rindex(",")].translate(LETTERS) for row in ROWS], header="anna,bob"),
        "no constant that occurs",
    ),
}
WHOLE = {
    "line breaks in cells": (text([f'"{row[0]}\n\n{row[1:].replace(",", chr(34) + ",", 1)}' for row in ROWS]), ""),
    "UTF-16": (text().decode().encode("utf-16"), ""),
    "Windows-1252": (changed(1100, "p1,p2,1").replace(b"p1,p2,", b"Jos\xe9,p2,"), "not UTF-8"),
    "doubtful comments": (changed(1100, "# p1,p2,1\n# p2,p3,1"), "this line and 1 more"),
}


@pytest.mark.parametrize("case", [*CUT, *WHOLE])
def test_text_reads_as_on_one_machine(tmp_path, case):
    content, said = (CUT | WHOLE)[case]
    (tmp_path / "Knows.csv").write_bytes(content)
    found = assert_read_alike(Model(MODEL)._bound.given([tmp_path, {"Person": PEOPLE}]), is_cut=case in CUT)
    assert said in str(found) if said else not isinstance(found[0], str)


@pytest.mark.parametrize("case", ["row groups", "folder", "error", "named range"])
def test_parquet_reads_as_on_one_machine(tmp_path, case):
    frame = pd.DataFrame([row.split(",") for row in ROWS], columns=["from", "to", "value"]).astype({"value": float})
    path = tmp_path / "Knows.parquet"
    if case == "error":
        frame.loc[1234, "value"] = 2
    if case == "named range":
        frame = frame.drop(columns="from").rename_axis("from")
    if case == "folder":
        path.mkdir()
        for first in range(0, SIZE, 400):
            frame[first : first + 400].to_parquet(path / f"{first:04}.parquet", index=False)
    else:
        frame.to_parquet(path, row_group_size=170)
    bound = Model(MODEL)._bound.given({"Knows": path, "Person": PEOPLE})
    found = assert_read_alike(bound, is_cut=case != "named range")
    assert (":1235:" in str(found)) == (case == "error")


def test_a_wide_table_with_empty_cells_reads_as_on_one_machine(tmp_path):
    rows = [f"p{n},{'0.5' if n % 3 else ''},0.25" for n in range(SIZE)]
    (tmp_path / "wide.csv").write_bytes(text(rows, header="id,left,right"))
    data = {"Votes": Table(tmp_path / "wide.csv", wide=True)}
    for model in ('target Votes("p0", "left")\n1: Votes(A, P)', "target X\n1: Votes(A, P) -> X"):
        assert_read_alike(Model(model)._bound.given(data), is_cut=True)


@pytest.mark.parametrize("last, said", [("", ""), ("17\t3\n", "both observed and a target"), ("x\t1\n", "an integer")])
def test_the_files_of_java_psl_read_as_on_one_machine(tmp_path, last, said):
    (tmp_path / "seen.tsv").write_text("".join(f"{n}\t{n % 7}\t0.5\n" for n in range(SIZE)))
    (tmp_path / "asked.tsv").write_text("".join(f"{n}\t9\n" for n in range(SIZE)) + last)
    predicates = {"Rates/2": {"observations": ["seen.tsv"], "targets": ["asked.tsv"]}}
    config = {"options": {"runtime.db.intids": True}, "rules": ["1: !Rates(A, B)"], "predicates": predicates}
    (tmp_path / "model.json").write_text(json.dumps(config))
    found = assert_read_alike(load(tmp_path / "model.json")._bound, is_cut=True)
    assert said in str(found) if said else not isinstance(found[0], str)


def test_a_symmetric_predicate_is_mirrored_and_checked_across_workers():
    model = Model(f"predicate Knows(P, P) symmetric\n{MODEL}")._bound
    rows = [(f"p{n}", f"p{n + 40}", 0.5) for n in range(60)]
    assert not isinstance(assert_read_alike(model.given({"Knows": rows, "Person": PEOPLE}), is_cut=True)[0], str)
    clash = {"Knows": [*rows, ("p92", "p52", 1), ("p43", "p3", 0)], "Person": PEOPLE}
    assert 'Knows("p3", "p43") is 0.5 and' in assert_read_alike(model.given(clash), is_cut=True)[0]


def test_no_worker_of_four_ever_holds_half_of_the_rows(tmp_path):
    data = voters(SIZE)
    bound = Model(VOTERS)._bound.given(write_tables(tmp_path / "data", data))

    def work(post):
        reader = StretchReader(post)
        instance = bound.reader()(1, reader, partial(divide_target_lines, reader))
        division = divide(instance, rules_of(instance.schema, instance.evidence), reader)
        return sum(map(len, division.instance.evidence.relations.values())), reader.most_rows, division.rows

    for at_last, most, rows in in_threads(4, work):
        assert rows == sum(map(len, data.values())) + 2 * SIZE + 2
        assert rows / 5 < at_last <= most < rows / 2

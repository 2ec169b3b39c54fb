"""Constants are text; inside, each is one 32-bit code."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from mostly.data.buffers import integers, number_column, text_column
from mostly.grounding.engine import Engine
from mostly.program.arrays import Ints

FIRST_WORD = 1 << 30
"""A whole number below this, written plainly, is its own code. Every other constant is a word, coded from here on."""

_FEW = 50_000  # so many cells are coded sooner than the queries are planned
_FEW_NUMBERS = 500  # the same for the one query that finds the numbers
_SHORT = 20_000  # columns up to this length share their queries

_CODE_OF_NUMBER = f"""
    SELECT CASE WHEN number >= 0 AND number < {FIRST_WORD} AND {{plain}} THEN number ELSE -1 END AS code
    FROM (SELECT text, try_cast(text AS INTEGER) AS number FROM texts)
"""


class Constants:
    """Words are only ever added, so a code keeps its meaning. Those added together are coded in sorted order."""

    def __init__(self) -> None:
        self.words = pa.Table.from_arrays([number_column(np.zeros(0, np.int32)), text_column([])], ["code", "text"])

    def encode(self, engine: Engine, columns: Sequence[pa.ChunkedArray]) -> list[Ints]:
        """The codes of columns of strings or integers."""
        found = list(map(_codes_of_integers, columns))
        others = iter(self._encode(engine, [each for each, codes in zip(columns, found, strict=True) if codes is None]))
        return [next(others) if codes is None else codes for codes in found]

    def _encode(self, engine: Engine, columns: Sequence[pa.ChunkedArray]) -> list[Ints]:
        if len(self.words) + sum(map(len, columns)) <= _FEW:
            return self._encode_few(columns)
        groups: dict[object, list[int]] = {}
        for number, column in enumerate(columns):
            groups.setdefault(column.type if len(column) <= _SHORT else number, []).append(number)
        joined = [_concatenated([columns[number] for number in group]) for group in groups.values()]
        codes: dict[int, Ints] = {}
        for group, found in zip(groups.values(), self._encode_many(engine, joined), strict=True):
            ends = np.cumsum([len(columns[number]) for number in group])
            codes.update(zip(group, np.split(found, ends[:-1]), strict=True))
        return [codes[number] for number in range(len(columns))]

    def _encode_few(self, columns: Sequence[pa.ChunkedArray]) -> list[Ints]:
        cells = [column.to_pylist() for column in columns]
        codes = {cell: code_of_number(str(cell)) for cell in set().union(*cells)}
        known = self.words["text"].to_pylist()
        new = sorted({str(cell) for cell, code in codes.items() if code < 0}.difference(known))
        if new:
            words = [*known, *new]
            numbers = number_column(np.arange(FIRST_WORD, FIRST_WORD + len(words), dtype=np.int32))
            self.words = pa.Table.from_arrays([numbers, text_column(words)], ["code", "text"])
        word_codes = {word: FIRST_WORD + place for place, word in enumerate([*known, *new])}
        codes = {cell: code if code >= 0 else word_codes[str(cell)] for cell, code in codes.items()}
        return [np.fromiter(map(codes.__getitem__, column), np.int32, len(column)) for column in cells]

    def _encode_many(self, engine: Engine, columns: Sequence[pa.ChunkedArray]) -> list[Ints]:
        tables = [pa.Table.from_arrays([column], ["text"]) for column in columns]
        codes = engine.map(lambda table: _code_numbers(engine, table), tables)
        wordy = [number for number, found in enumerate(codes) if found.min(initial=0) < 0]
        if wordy:
            unknown = {
                f"t{n}": tables[n]
                .append_column("code", number_column(codes[n]))
                .append_column("place", number_column(np.arange(len(codes[n]))))
                for n in wordy
            }
            self._add_words(engine, unknown)
            for number, found in zip(
                wordy, engine.map(lambda n: self._code_words(engine, unknown[f"t{n}"], codes[n]), wordy), strict=True
            ):
                codes[number] = found
        return codes

    def decode(self, codes: Ints) -> pa.ChunkedArray:
        """The constants' text, or plain integers where all of them are numbers."""
        is_word = codes >= FIRST_WORD
        if not is_word.any():
            return number_column(codes)
        if len(self.words) + len(codes) <= _FEW // 5:  # sooner than Arrow's compute functions are imported
            words = self.words["text"].to_pylist()
            return text_column([str(c) if c < FIRST_WORD else words[c - FIRST_WORD] for c in codes.tolist()])
        numbers = number_column(codes[~is_word]).cast(pa.string())
        places = np.where(is_word, codes - FIRST_WORD, len(self.words) + np.cumsum(~is_word) - 1)
        return pa.chunked_array([*self.words["text"].chunks, *numbers.chunks]).take(number_column(places))

    def text(self, code: int) -> str:
        return str(code) if code < FIRST_WORD else self.words["text"][int(code) - FIRST_WORD].as_py()

    def code(self, text: str) -> int:
        """-1 for a word that has no code."""
        if (number := code_of_number(text)) >= 0:
            return number
        place = self.words["text"].index(text_column([text])[0]).as_py()
        return -1 if place < 0 else FIRST_WORD + place

    def _add_words(self, engine: Engine, tables: dict[str, pa.Table]) -> None:
        seen = " UNION ALL ".join(f"SELECT text::VARCHAR AS text FROM {name} WHERE code < 0" for name in tables)
        new = engine.arrow(
            f"SELECT ({FIRST_WORD + len(self.words) - 1} + row_number() OVER (ORDER BY text))::INTEGER AS code, text"
            f" FROM (({seen}) EXCEPT SELECT text FROM words) ORDER BY code",
            words=self.words,
            **tables,
        )
        self.words = pa.concat_tables([self.words, new]).combine_chunks()

    def _code_words(self, engine: Engine, table: pa.Table, numbers: Ints) -> Ints:
        found = engine.fetch(
            "SELECT place, words.code FROM texts JOIN words ON texts.text::VARCHAR = words.text",
            texts=table,
            words=self.words,
        )
        codes = numbers.copy()
        codes[found["place"]] = found["code"]
        return codes


def _concatenated(columns: Sequence[pa.ChunkedArray]) -> pa.ChunkedArray:
    chunks = [chunk for column in columns for chunk in column.chunks]
    return pa.chunked_array([pa.concat_arrays(chunks)]) if len(columns) > 1 and chunks else columns[0]


def code_of_number(text: str) -> int:
    return int(text) if re.fullmatch("0|[1-9][0-9]{0,9}", text) and int(text) < FIRST_WORD else -1


def _codes_of_integers(column: pa.ChunkedArray) -> Ints | None:
    """None unless it is a column of integers that are all their own codes."""
    if column.type != pa.int64():
        return None
    numbers = integers(column)
    return numbers.astype(np.int32) if numbers.view(np.uint64).max(initial=0) < FIRST_WORD else None


def _code_numbers(engine: Engine, table: pa.Table) -> Ints:
    if len(table) <= _FEW_NUMBERS:
        return np.array([code_of_number(str(text)) for text in table["text"].to_pylist()], np.int32)
    plain = "true" if pa.types.is_integer(table.schema[0].type) else "number::VARCHAR = text"
    return engine.fetch(_CODE_OF_NUMBER.format(plain=plain), texts=table)["code"]

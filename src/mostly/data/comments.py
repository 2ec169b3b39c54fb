"""Lines of a text table that are no rows: comments, ruled lines, a Markdown fence and a database's row count."""

import re
from dataclasses import dataclass

import numpy as np

from mostly.errors import Source, Span

_QUOTED_CELL = rb'(?<![^\r\n,;|\t ])"(?:[^"]++|"")*+"'
_RULED = rb"(?=[^\r\n]*?(?:-[-,;|\t]|==|___|\*\*\*|~~~|\.\.\.))[-=_*~.+:|,; \t]++|\(\d+ rows?\)|```\w*"
_COMMENT = rb"(?:[#%]+|//|--)(?:[ \t][^\r\n]*)?"
_LINES = re.compile(
    rb"%b|(?<![^\r\n])[ \t]*+(?:(?P<ruled>%b)|(?P<comment>%b)|(?P<tight>(?:#|//)[^\r\n]+))(?![^\r\n])"
    % (_QUOTED_CELL, _RULED, _COMMENT)
)
_FIRST_BYTES = np.isin(np.arange(256), list(b" \t#%/-=_*~.+:|(`"))


@dataclass(frozen=True)
class Comments:
    """What was found below the first row. Above it, no comment or ruled line can be mistaken for data."""

    skipped: list[Span]
    kept: list[Span]
    """Lines such as `#anna,bob`, which may as well start with a constant."""


def blank_comments(name: str, data: bytes, comments: bool | None) -> tuple[bytes, Comments]:
    """`data` with those lines emptied, not removed, to keep line numbers. `comments` is the table's option."""
    found = Comments([], [])
    end = b"\n" if b"\n" in data else b"\r"
    if comments is False or not _may_have_comments(data, end):
        return data, found
    pieces: list[bytes] = []
    copied = counted = 0
    line = 1
    rows_above = 0
    for match in _LINES.finditer(data):
        if not match.lastgroup:
            continue
        line += data.count(end, counted, match.start())
        counted = match.start()
        text = match[0].decode()
        span = Span(Source(name, text, line), 0, len(text))
        if match["tight"] and not comments:
            found.kept.append(span)
            continue
        pieces.append(data[copied : match.start()])
        copied = match.end()
        rows_above += len(pieces[-1].strip().splitlines())
        underlines_header = match["ruled"] and rows_above == 1
        if rows_above and not underlines_header and not comments:
            found.skipped.append(span)
    return b"".join([*pieces, data[copied:]]), found


def _may_have_comments(data: bytes, end: bytes) -> bool:
    """A test of each line's first byte, which is many times quicker than the pattern."""
    letters = np.frombuffer(data, np.uint8)
    return bool(
        _FIRST_BYTES[letters[:1]].any() or _FIRST_BYTES[letters[np.flatnonzero(letters[:-1] == end[0]) + 1]].any()
    )

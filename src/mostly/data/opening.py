"""A source of any kind: made fit to be read more than once, and handed to its reader."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mostly.data.options import EntityColumn, OpenFile, Request, Table
from mostly.errors import MostlyError

if TYPE_CHECKING:
    from mostly.data.grid import Grid


def as_table(source: Any, name: str) -> Table:
    table = source if isinstance(source, Table) else Table(source)
    if callable(getattr(table.source, "read", None)):
        return replace(table, source=_read_open_file(table.source, name))
    if isinstance(table.source, Iterator):  # It can be consumed only once, and a binding may be read again.
        return replace(table, source=list(table.source))
    return replace(table, source=as_path(table.source)) if isinstance(table.source, str | os.PathLike) else table


def as_path(source: "str | os.PathLike[str]") -> Path:
    return Path(os.path.expanduser(source))  # A shell leaves the ~ of NAME=~/file alone.


def file_behind(source: Any) -> str | None:
    if isinstance(source, OpenFile):
        return source.name if os.path.isfile(source.name) else None
    if isinstance(source, EntityColumn):
        return source.path
    return str(source) if isinstance(source, Path) else None


def read_grid(request: Request) -> "Grid | None":
    """None for a table without rows or columns."""
    source = request.table.source
    if isinstance(source, Path | OpenFile):
        from mostly.data.files import read_file

        return read_file(source, request)
    from mostly.data.frames import read_object

    return read_object(source, request)


def _read_open_file(file: Any, table: str) -> OpenFile:
    """Reads on from the file's position and goes back to it. A file that was just written is read from its start."""
    name = file.name if isinstance(getattr(file, "name", None), str) else f"<{table}>"
    try:
        try:
            position = file.tell() if file.seekable() else None
        except (OSError, AttributeError):  # A text file does not tell its position after `next`.
            position = None
        content = file.read()
        if position is not None:
            if not content:
                file.seek(0)
                content = file.read()
            file.seek(position)
    except (OSError, ValueError) as error:
        raise MostlyError(f"cannot read {name}: {error}", remedy="Pass its path, or open it with mode 'rb'.") from None
    if isinstance(content, str):
        return OpenFile(name, content.encode(errors="backslashreplace"), is_text=True)
    return OpenFile(name, bytes(content), is_text=False)

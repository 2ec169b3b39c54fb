"""Output files: written whole or not at all, and never over an input."""

import contextlib
import os
import secrets
import stat
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from mostly.data.names import fold, table_name
from mostly.errors import MostlyError, warn

if TYPE_CHECKING:
    import pyarrow as pa

_Writer = Callable[[Path], object]


def write_tables(folder: Path, tables: Mapping[str, "pa.Table"], *, java: bool, inputs: Collection[str]) -> list[Path]:
    """Write `Name.csv` for each predicate, or `NAME.txt` as Java PSL does, and return the paths."""
    writers = {name: table_writer(name, table, java=java) for name, table in tables.items()}
    return write_predicates(folder, writers, java=java, inputs=inputs)


def write_predicates(
    folder: Path, writers: Mapping[str, _Writer], *, java: bool, inputs: Collection[str]
) -> list[Path]:
    """`write_tables`, with a function that fills each predicate's file."""
    check_output(folder, writers, java=java, inputs=inputs)
    by_path = {_table_path(folder, name, java): write for name, write in writers.items()}
    write_files(folder, by_path, inputs=inputs)
    return list(by_path)


def table_writer(predicate: str, table: "pa.Table", *, java: bool, header: bool = True) -> _Writer:
    from mostly.data.rendering import write_csv, write_java

    return partial(write_java, predicate, table) if java else partial(write_csv, table, header=header)


def check_output(folder: Path, names: Iterable[str], *, java: bool, inputs: Collection[str]) -> None:
    """Refuse now what `write_tables` would refuse for its place, before any time is spent on solving."""
    _check_folder(folder)
    neighbours = [Path(source) for source in inputs if _same(Path(source).parent, folder)]
    for name in names:
        path = _table_path(folder, name, java)
        check_file(path, inputs=inputs)
        for source in neighbours:
            if fold(table_name(source) or "").partition(".")[0] == fold(name):
                message = f"{path} would be read as data beside {source} on the next run"
                raise MostlyError(message, remedy="Write the results to another folder.")
        if not java and any(_same(Path(source), folder) for source in inputs):
            message = f"{path} is written into the data folder, so the next run will read its values as evidence"
            warn(message, remedy="Write the results to another folder, or remove the file before the next run.")


def write_file(path: Path, write: _Writer, *, inputs: Collection[str]) -> None:
    """Have `write` fill a temporary file with the same suffix, then move that to `path`."""
    write_files(path.parent, {path: write}, inputs=inputs)


def write_text(path: Path, text: str, *, inputs: Collection[str]) -> None:
    write_file(path, lambda file: file.write_text(text, encoding="utf-8", newline="\n"), inputs=inputs)


def check_file(path: Path, *, inputs: Collection[str]) -> None:
    """Refuse now what `write_file` would refuse."""
    for source in map(Path, inputs):
        if _same(path, source) or (fold(path.name) == fold(source.name) and _same(path.parent, source.parent)):
            raise MostlyError(
                f"writing {path} would overwrite the input {source}", remedy="Choose another output path."
            )
    if os.path.exists(path) and not os.path.isfile(path):
        raise MostlyError(f"cannot write {path}: it is a folder or a device", remedy="Name an ordinary file.")
    _check_folder(path.parent)


def _table_path(folder: Path, name: str, java: bool) -> Path:
    if any(character in name for character in "/\\\0"):
        raise MostlyError(f"the predicate {name} cannot name a file", remedy="Rename the predicate.")
    return folder / (f"{name.upper()}.txt" if java else f"{name}.csv")


def _same(first: Path, second: Path) -> bool:
    try:
        return os.path.samefile(os.path.realpath(first), os.path.realpath(second))
    except OSError:
        return False


def _check_folder(folder: Path) -> None:
    existing = next((path for path in (folder, *folder.parents) if os.path.exists(path)), folder)
    if not os.path.isdir(existing):
        raise MostlyError(f"cannot write into {folder}: {existing} is not a folder", remedy="Choose another path.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise MostlyError(f"cannot write into {folder}: permission denied", remedy="Choose another folder.")


def write_files(folder: Path, writers: Mapping[Path, _Writer], *, inputs: Collection[str]) -> None:
    """Like `write_file`, for files in or above `folder` that appear together or not at all."""
    for path in writers:
        check_file(path, inputs=inputs)
    created = [path for path in (folder, *folder.parents) if not os.path.exists(path)]
    moves: list[tuple[Path, Path]] = []
    path = folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, write in writers.items():
            final = Path(os.path.realpath(path))  # A link stays a link.
            temporary = final.with_name(f".{secrets.token_hex(8)}{path.suffix}")
            moves.append((temporary, final))
            write(temporary)
            if final.exists():
                temporary.chmod(stat.S_IMODE(final.stat().st_mode))
        _move_all(moves)
    except BaseException as error:
        for remove in [*(temporary.unlink for temporary, _ in moves), *(made.rmdir for made in created)]:
            with contextlib.suppress(OSError):
                remove()
        if isinstance(error, OSError):
            remedy = "Check the path, its permissions and the free space, and close programs that have it open."
            raise MostlyError(f"cannot write {path}: {error.strerror or error}", remedy=remedy) from None
        raise


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    try:
        for temporary, final in moves:
            temporary.replace(final)
    except KeyboardInterrupt:  # Finish: stopping here would leave old and new files side by side.
        _move_all([move for move in moves if move[0].exists()])
        raise

"""Ties folders, files and frames to a model's predicates. Nothing is read, or imported, until a table is needed."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, get_args

from mostly.data.decoding import missing_file
from mostly.data.names import fold, probably_meant, table_name
from mostly.data.options import Amendment, OpenFile, Request, Table, parse_data_options, shell_word
from mostly.data.table import Binding, Role, Rows
from mostly.errors import MostlyError, did_you_mean, warn

__all__ = ["Table", "bind", "fold", "parse_data_options", "table_name"]

_UNREAD_SUFFIXES = (".xls", ".ods", ".numbers", ".feather", ".zip", ".bz2", ".xz", ".zst")
_Key = tuple[str, Role]


@dataclass(frozen=True)
class _Entry:
    key: _Key
    table: Table
    folder: Path | None = None
    """The data folder that it was found in."""


def bind(
    data: Any,
    predicates: Mapping[str, int],
    *,
    role: Role = "observed",
    types: Mapping[str, Sequence[str]] | None = None,
) -> list[Binding]:
    """The tables in `data`: a folder, a mapping from names to sources, or a list of those.

    A name without a role of its own takes `role`. The names of each predicate's `types` help to recognise a header.
    """
    names = _Names({fold(predicate): predicate for predicate in predicates}, role)
    entries: list[_Entry] = []
    ignored: list[Path] = []
    for part in _parts(data):
        if isinstance(part, Amendment):
            _amend(entries, part, names)
            continue
        added = _entries(part, names, ignored)
        keys = {entry.key for entry in added}
        entries = [entry for entry in entries if not (entry.folder and entry.key in keys)]
        explicit = {entry.key for entry in entries}
        entries += [entry for entry in added if not (entry.folder and entry.key in explicit)]
    _warn_of_ignored(ignored, entries, names)
    return [_binding(entry, (types or {}).get(entry.key[0], ())) for entry in entries]


@dataclass(frozen=True)
class _Names:
    spellings: Mapping[str, str]
    role: Role

    def find(self, name: str) -> _Key | None:
        predicate, dot, suffix = fold(name).strip().partition(".")
        role = next((role for role in get_args(Role) if role == suffix), None) if dot else self.role
        return (self.spellings[predicate], role) if role and predicate in self.spellings else None

    def require(self, name: Any) -> _Key:
        if key := self.find(str(name)):
            return key
        predicate, _, suffix = str(name).partition(".")
        if fold(predicate) in self.spellings:
            message = f"data {name}: no role is called {suffix}{did_you_mean(suffix, get_args(Role))}"
            raise MostlyError(message, remedy=f"Write {predicate}, {predicate}.targets or {predicate}.truth.")
        message = f"data {name}: no predicate is called {predicate}{did_you_mean(predicate, self.spellings.values())}"
        raise MostlyError(message, remedy=f"The model's predicates are {self.listing()}.")

    def listing(self) -> str:
        return ", ".join(self.spellings.values()) or "none"


def _parts(data: Any) -> list[Any]:
    if isinstance(data, list | tuple):
        return [part for item in data for part in _parts(item)]
    return [] if data is None else [data]


def _entries(part: Any, names: _Names, ignored: list[Path]) -> list[_Entry]:
    if isinstance(part, Mapping):
        return [_Entry(names.require(name), _as_table(source, name)) for name, source in part.items()]
    if not isinstance(part, str | os.PathLike):
        remedy = 'Give a folder, or name the predicate of each table, as in {"Knows": table}.'
        raise MostlyError(f"data cannot be of type {type(part).__name__}", remedy=remedy)
    path = _path(part)
    if os.path.isdir(path):
        return _folder_entries(path, names, ignored)
    if not os.path.exists(path):
        raise missing_file(path)
    if key := names.find(table_name(path) or ""):
        return [_Entry(key, Table(path))]
    remedy = f"Say which predicate it holds, as in --data NAME={shell_word(str(path))}."
    remedy += f" The predicates are {names.listing()}."
    raise MostlyError(f"{path} is neither a folder nor named after a predicate", remedy=remedy)


def _as_table(source: Any, name: str) -> Table:
    table = source if isinstance(source, Table) else Table(source)
    if callable(getattr(table.source, "read", None)):
        return replace(table, source=_read_open_file(table.source, name))
    if isinstance(table.source, Iterator):  # It can be consumed only once, and a binding may be read again.
        return replace(table, source=list(table.source))
    return replace(table, source=_path(table.source)) if isinstance(table.source, str | os.PathLike) else table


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


def _path(source: "str | os.PathLike[str]") -> Path:
    return Path(os.path.expanduser(source))  # A shell leaves the ~ of NAME=~/file alone.


def _folder_entries(folder: Path, names: _Names, ignored: list[Path]) -> list[_Entry]:
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    except OSError as error:
        raise MostlyError(f"cannot read {folder}: {error.strerror}", remedy="Check its permissions.") from None
    found: dict[_Key, Path] = {}
    stems = {fold(table_name(path) or "") for path in paths}
    for path in paths:
        name = table_name(path)
        if name and names.role == "truth" and f"{fold(name)}.truth" in stems:
            continue  # Beside Trusts.truth.csv, Trusts.csv holds the observations.
        key = names.find(name) if name else None
        if key is None:
            ignored.append(path)
        elif found.setdefault(key, path) != path:
            remedy = "Remove one, or bind each by name (--data NAME=FILE) in place of the folder."
            raise MostlyError(f"{found[key]} and {path} both hold {_label(key)}", remedy=remedy)
    if not found:
        _warn_of_ignored(ignored, [], names)
        remedy = f"Name each file after its predicate, as in NAME.csv. The predicates are {names.listing()}."
        raise MostlyError(f"{folder} holds no table of this model", remedy=remedy)
    return [_Entry(key, Table(path), folder) for key, path in found.items()]


def _warn_of_ignored(paths: Sequence[Path], entries: Sequence[_Entry], names: _Names) -> None:
    """Of the files in a folder that are not read, those that were probably meant for a table that is missing."""
    bound = {entry.key for entry in entries}
    used = {os.path.realpath(entry.table.source) for entry in entries if paths and isinstance(entry.table.source, Path)}
    without_table = set(names.spellings.values()) - {predicate for predicate, _ in bound}
    for path in (path for path in paths if os.path.realpath(path) not in used):
        name = table_name(path)
        if name and (meant := probably_meant(name, names.spellings.values(), without_table)):
            key = (meant[0], meant[1] or names.role)
            if key not in bound:
                remedy = f"Rename it, or add --data {_label(key)}={shell_word(str(path))}."
                warn(f"ignoring {path}, which is named after no predicate; did you mean {_label(key)}?", remedy=remedy)
        elif path.suffix.lower() in _UNREAD_SUFFIXES and names.find(path.name.partition(".")[0]):
            warn(f"ignoring {path}: {path.suffix} files are not read", remedy="Save it as CSV, Parquet or .xlsx.")


def _amend(entries: list[_Entry], amendment: Amendment, names: _Names) -> None:
    key = names.require(amendment.name)
    for index, entry in reversed(list(enumerate(entries))):
        if entry.key == key:
            entries[index] = replace(entry, table=replace(entry.table, **{amendment.option: amendment.value}))
            return
    remedy = f"Put it after the --data DIR or --data {amendment.name}=FILE that it describes."
    raise MostlyError(f"--data {amendment.name}.{amendment.option} follows no table of {amendment.name}", remedy=remedy)


def _label(key: _Key) -> str:
    return key[0] if key[1] == "observed" else ".".join(key)


def _binding(entry: _Entry, types: Sequence[str]) -> Binding:
    path = str(entry.table.source) if isinstance(entry.table.source, Path) else None
    if isinstance(entry.table.source, OpenFile) and os.path.isfile(entry.table.source.name):
        path = entry.table.source.name
    function = entry.table.source if callable(entry.table.source) else None
    if function and entry.key[1] != "observed":
        raise MostlyError(f"data {_label(entry.key)} cannot be a function", remedy="List its rows.")
    return Binding(*entry.key, partial(_read, entry, types), path, function, entry.folder and str(entry.folder))


def _read(entry: _Entry, types: Sequence[str], arity: int) -> Rows:
    request = Request(entry.table, _label(entry.key), arity, types)
    if isinstance(entry.table.source, Path | OpenFile):
        from mostly.data.files import read_file

        return read_file(entry.table.source, request)
    from mostly.data.frames import read_object

    return read_object(entry.table.source, request)

"""Ties folders, files and frames to a model's predicates. Nothing is read, or imported, until a table is needed."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, get_args

from mostly.data.decoding import missing_file
from mostly.data.names import fold, probably_meant, squeeze, table_name, valid_name
from mostly.data.opening import as_path, as_table, file_behind, read_grid
from mostly.data.options import Amendment, EntityColumn, OpenFile, Request, Table, shell_word
from mostly.data.table import Binding, Role, Rows
from mostly.errors import MostlyError, did_you_mean, warn
from mostly.language.schema import Predicate

_UNREAD_SUFFIXES = (".xls", ".ods", ".numbers", ".feather", ".zip", ".bz2", ".xz", ".zst")
_DOCUMENTS = ("readme", "license", "licence", "notes", "requirements")
_Key = tuple[str, Role]


@dataclass(frozen=True)
class Entry:
    """A table under its predicate's name and its role."""

    key: _Key
    table: Table
    folder: Path | None = None
    """The data folder that it was found in."""

    @property
    def label(self) -> str:
        return _label(self.key)


def bind(data: Any, predicates: Iterable[Predicate], *, role: Role = "observed") -> list[Binding]:
    """The tables in `data`: a folder, a mapping from names to sources, or a list of those.

    A name without a role of its own takes `role`.
    """
    declared = {predicate.name: predicate for predicate in predicates}
    return [_binding(entry, declared[entry.key[0]]) for entry in entries_in(data, declared, role)]


def entries_in(data: Any, predicates: Iterable[str] | None, role: Role) -> list[Entry]:
    """Without `predicates`, every table and every column of an entity table is taken to hold one."""
    parts = parts_of(data)
    names = _Names(predicates, role, _entity_table_names(parts))
    entries: list[Entry] = []
    ignored: list[Path] = []
    for_columns = []
    for part in parts:
        if not isinstance(part, Amendment):
            entries = _joined(entries, _entries(part, names, ignored))
        elif not _amend(entries, part, names):
            for_columns.append(part)
    columns = [column for entry in entries if entry.table.key for column in _column_entries(entry, names)]
    entries = _joined([entry for entry in entries if not entry.table.key], columns)
    for amendment in for_columns:
        key = names.require(amendment.name)
        if not (any(column.key == key for column in columns) and _amend(entries, amendment, names)):
            message = f"--data {amendment.name}.{amendment.option} follows no table of {amendment.name}"
            remedy = f"Put it after the --data DIR or --data {amendment.name}=FILE that it describes."
            raise MostlyError(message, remedy=remedy)
    _warn_of_ignored(ignored, entries, names)
    return entries


class _Names:
    """What a table may be called: after a predicate, or anything that the option `key` is given for."""

    def __init__(self, predicates: Iterable[str] | None, role: Role, entity_tables: Iterable[str]) -> None:
        self.role = role
        self.takes_any = predicates is None
        self.predicates = list(predicates or ())
        self._spellings = {fold(name): name for name in (*entity_tables, *self.predicates)}

    def find(self, name: str) -> _Key | None:
        predicate, dot, suffix = name.strip().partition(".")
        role = next((role for role in get_args(Role) if role == fold(suffix)), None) if dot else self.role
        spelling = self._spellings.get(fold(predicate)) or self._spellings.get(fold(valid_name(predicate)))
        if role and not spelling and self.takes_any:
            spelling = self._spellings.setdefault(fold(valid_name(predicate)), valid_name(predicate))
        return (spelling, role) if role and spelling else None

    def require(self, name: Any) -> _Key:
        if key := self.find(str(name)):
            return key
        predicate, _, suffix = str(name).partition(".")
        if self.find(predicate):
            message = f"data {name}: no role is called {suffix}{did_you_mean(suffix, get_args(Role))}"
            raise MostlyError(message, remedy=f"Write {predicate}, {predicate}.targets or {predicate}.truth.")
        message = f"data {name}: no predicate is called {predicate}{did_you_mean(predicate, self.predicates)}"
        raise MostlyError(message, remedy=f"The model's predicates are {self.listing()}.")

    def of_column(self, column: str) -> str | None:
        """The predicate that a column of an entity table is named after, whatever its case and underscores."""
        if self.takes_any:
            return self.require(column)[0]
        alike = [name for name in self.predicates if squeeze(valid_name(name)) == squeeze(column)]
        return next((name for name in alike if fold(name) == fold(column)), alike[0] if alike else None)

    def listing(self) -> str:
        return ", ".join(self.predicates) or "none"


def parts_of(data: Any) -> list[Any]:
    """`data` as a flat list of folders, files, mappings and options."""
    if isinstance(data, list | tuple):
        return [part for item in data for part in parts_of(item)]
    return [] if data is None else [data]


def _entity_table_names(parts: Sequence[Any]) -> list[str]:
    names = [part.name for part in parts if isinstance(part, Amendment) and part.option == "key"]
    for part in (part for part in parts if isinstance(part, Mapping)):
        names += [str(name) for name, source in part.items() if isinstance(source, Table) and source.key]
    return [name.partition(".")[0] for name in names]


def _joined(entries: list[Entry], added: list[Entry]) -> list[Entry]:
    """A folder's table gives way to any later one, and to an earlier one that was given by name."""
    keys = {entry.key for entry in added}
    kept = [entry for entry in entries if not (entry.folder and entry.key in keys)]
    named = {entry.key for entry in kept}
    return kept + [entry for entry in added if not (entry.folder and entry.key in named)]


def _entries(part: Any, names: _Names, ignored: list[Path]) -> list[Entry]:
    if isinstance(part, Mapping):
        return _named_entries(part, names, names.role)
    if not isinstance(part, str | os.PathLike):
        remedy = 'Give a folder, or name the predicate of each table, as in {"Knows": table}.'
        raise MostlyError(f"data cannot be of type {type(part).__name__}", remedy=remedy)
    path = as_path(part)
    if os.path.isdir(path):
        return _folder_entries(path, names, ignored)
    if not os.path.exists(path):
        raise missing_file(path)
    if (name := table_name(path)) and (key := names.find(name)):
        return [Entry(key, Table(path))]
    remedy = f"Say which predicate it holds, as in --data NAME={shell_word(str(path))}."
    remedy += f" The predicates are {names.listing()}."
    raise MostlyError(f"{path} is neither a folder nor named after a predicate", remedy=remedy)


def _named_entries(sources: Mapping[Any, Any], names: _Names, role: Role) -> list[Entry]:
    """A column of an entity table that still has its own name need not be a predicate. It then takes `role`."""
    entries = []
    unused = []
    for name, source in sources.items():
        table = as_table(source, name)
        if not (isinstance(table.source, EntityColumn) and table.source.name == name):
            entries.append(Entry(names.require(name), table))
        elif predicate := names.of_column(name):
            entries.append(Entry((predicate, role), table))
        else:
            unused.append(name)
    if unused and not any(isinstance(entry.table.source, EntityColumn) for entry in entries):
        message = f"no column of the entity table is named after a predicate: it has {', '.join(unused)}"
        raise MostlyError(message, remedy=f"Rename the columns or the predicates, which are {names.listing()}.")
    return entries


def _column_entries(entry: Entry, names: _Names) -> list[Entry]:
    """A predicate with the name of the whole table lists its entities, unless a column has that name too."""
    from mostly.data.entities import split_columns

    name, role = entry.key
    columns = split_columns(entry.table, entry.label)
    if name in names.predicates and not any(names.of_column(column) == name for column in columns):
        some = next(as_table(source, name).source for source in columns.values())
        columns[name] = replace(some, name=name, position=some.keys[0])
    return [replace(each, folder=None) for each in _named_entries(columns, names, role)]


def _folder_entries(folder: Path, names: _Names, ignored: list[Path]) -> list[Entry]:
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    except OSError as error:
        raise MostlyError(f"cannot read {folder}: {error.strerror}", remedy="Check its permissions.") from None
    found: dict[_Key, Path] = {}
    stems = {path: table_name(path) or "" for path in paths}
    folded = set(map(fold, stems.values()))
    for path, name in stems.items():
        if name and names.role == "truth" and f"{fold(name)}.truth" in folded:
            continue  # Beside Trusts.truth.csv, Trusts.csv holds the observations.
        is_document = names.takes_any and fold(name) in _DOCUMENTS and path.suffix == ".txt"
        key = names.find(name) if name and not is_document else None
        if key is None:
            ignored.append(path)
        elif found.setdefault(key, path) != path:
            remedy = "Remove one, or bind each by name (--data NAME=FILE) in place of the folder."
            raise MostlyError(f"{found[key]} and {path} both hold {_label(key)}", remedy=remedy)
    if not found:
        _warn_of_ignored(ignored, [], names)
        remedy = f"Name each file after its predicate, as in NAME.csv. The predicates are {names.listing()}."
        raise MostlyError(f"{folder} holds no table of this model", remedy=remedy)
    return [Entry(key, Table(path), folder) for key, path in found.items()]


def _warn_of_ignored(paths: Sequence[Path], entries: Sequence[Entry], names: _Names) -> None:
    """Of the files in a folder that are not read, those that were probably meant for a table that is missing."""
    bound = {entry.key for entry in entries}
    files = [file_behind(entry.table.source) for entry in entries if not entry.folder]
    used = {os.path.realpath(file) for file in files if file}
    without_table = set(names.predicates) - {predicate for predicate, _ in bound}
    for path in (path for path in paths if os.path.realpath(path) not in used):
        name = table_name(path)
        if name and (meant := probably_meant(name, names.predicates, without_table)):
            key = (meant[0], meant[1] or names.role)
            if key not in bound:
                remedy = f"Rename it, or add --data {_label(key)}={shell_word(str(path))}."
                warn(f"ignoring {path}, which is named after no predicate; did you mean {_label(key)}?", remedy=remedy)
        elif path.suffix.lower() in _UNREAD_SUFFIXES and names.find(path.name.partition(".")[0]):
            warn(f"ignoring {path}: {path.suffix} files are not read", remedy="Save it as CSV, Parquet or .xlsx.")


def _amend(entries: list[Entry], amendment: Amendment, names: _Names) -> bool:
    """Whether there was a table to amend."""
    key = names.require(amendment.name)
    for index, entry in reversed(list(enumerate(entries))):
        if entry.key == key:
            entries[index] = replace(entry, table=replace(entry.table, **{amendment.option: amendment.value}))
            return True
    return False


def _label(key: _Key) -> str:
    return key[0] if key[1] == "observed" else ".".join(key)


def _binding(entry: Entry, predicate: Predicate) -> Binding:
    source = entry.table.source
    function = source if callable(source) else None
    if function and entry.key[1] != "observed":
        raise MostlyError(f"data {entry.label} cannot be a function", remedy="List its rows.")
    folder = str(entry.folder) if entry.folder else None
    binding = Binding(*entry.key, partial(_read, entry, predicate), file_behind(source), function, folder)
    return (
        replace(binding, file=source, parse=partial(_parse, entry, predicate)) if isinstance(source, Path) else binding
    )


def _parse(entry: Entry, predicate: Predicate, content: bytes, arity: int) -> Rows:
    source = OpenFile(str(entry.table.source), content, is_text=False, was_named=True)
    return _read(replace(entry, table=replace(entry.table, source=source)), predicate, arity)


def _read(entry: Entry, predicate: Predicate, arity: int) -> Rows:
    from mostly.data.entities import read_column
    from mostly.data.grid import rows_of

    request = Request(entry.table, entry.label, arity, predicate.types or (), predicate.names, predicate.real)
    if isinstance(entry.table.source, EntityColumn):
        return read_column(entry.table.source, request)
    return rows_of(read_grid(request), request)

"""Telling several independent databases from one that comes in several parts."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mostly.api.bound import BoundModel
from mostly.data.names import fold, table_name
from mostly.data.sources import parts_of
from mostly.errors import MostlyError, warn

_SEPARATE = {"auto": None, "separate": True, "merged": False}
_REMEDY = "Say which is meant with --databases separate or --databases merged."


def are_separate(databases: Any) -> bool | None:
    """What the option `databases` says. None leaves it to the data."""
    if not isinstance(databases, str) or databases not in _SEPARATE:
        remedy = "Use separate, merged or auto, and list the databases themselves as the data."
        raise MostlyError(f"databases cannot be {databases!r}", remedy=remedy)
    return _SEPARATE[databases]


def split_databases(model: BoundModel, truth: Any, separate: bool | None) -> list[tuple[BoundModel, Any]]:
    """Each database and its truth. A database is a folder, or else a dict; the other data goes to all of them."""
    parts = parts_of(model.data)
    folders = [part for part in parts if _is_folder(part)]
    own = folders if len(folders) > 1 else [part for part in parts if isinstance(part, Mapping)]
    if len(own) < 2:
        return [(model, truth)]
    truths = parts_of(truth) if truth is not None else [None] * len(own)
    if separate is None:
        if not _look_separate(own, len(truths) == len(own)):
            return [(model, truth)]
    elif not separate:
        return [(model.given([_by_name(model, part) if _is_folder(part) else part for part in parts]), truth)]
    if len(truths) != len(own):
        message = f"there are {len(own)} databases, but the truth comes in {len(truths)} part(s)"
        raise MostlyError(message, remedy="Give one for each, in their order, or put a NAME.truth table into each.")
    shared = [part for part in parts if not any(part is each for each in own)]
    return [(model.given([part, *shared]), labels) for part, labels in zip(own, truths, strict=True)]


def _look_separate(parts: list[Any], truth_for_each: bool) -> bool:
    """Parts with mostly the same tables are independent. One table in several dicts is one table in pieces."""
    names = [_table_names(part) for part in parts]
    common = set.intersection(*names)
    alike = all(2 * len(common) > len(each) for each in names) and (len(common) > 1 or _is_folder(parts[0]))
    if alike and truth_for_each:
        warn(f"reading the data as {len(parts)} independent databases, since each has {min(common)}", remedy=_REMEDY)
        return True
    if alike or (common and _is_folder(parts[0])):
        effect = "the last folder's takes the place of the others" if _is_folder(parts[0]) else "its rows are merged"
        warn(f"reading the data as one database, though {min(common)} comes several times: {effect}", remedy=_REMEDY)
    return False


def _is_folder(part: Any) -> bool:
    return isinstance(part, str | os.PathLike) and os.path.isdir(os.path.expanduser(part))


def _table_names(part: Any) -> set[str]:
    if isinstance(part, Mapping):
        return {fold(str(name)) for name in part}
    return {fold(name) for path in Path(part).expanduser().glob("*") if (name := table_name(path))}


def _by_name(model: BoundModel, folder: Any) -> dict[str, str | None]:
    """Tables that are given by name add up, where those of folders replace each other."""
    return {f"{each.predicate}.{each.role}": each.path for each in model.tables(folder, "observed")}

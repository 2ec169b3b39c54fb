"""Checkpoints: snapshots of a soft solve on disk. `docs/reference/checkpoints.md` defines the lasting format."""

import hashlib
import json
import os
import zipfile
from collections.abc import Callable, Iterable, Mapping
from itertools import accumulate, chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mostly import progress
from mostly.data.writing import check_file, write_file
from mostly.errors import MostlyError
from mostly.grounding.evidence import Evidence
from mostly.grounding.grounder import Grounding
from mostly.language.parser import parse
from mostly.language.printer import format_theory
from mostly.language.syntax import Theory
from mostly.lazy import solve_grounding
from mostly.program.arrays import Ints
from mostly.settings import Settings
from mostly.solvers import snapshots
from mostly.solvers.context import Snapshot, SolveContext
from mostly.solvers.snapshots import SnapshotWriter, join_snapshots
from mostly.solvers.solution import Solution

FORMAT, VERSION = "mostly checkpoint", 1
FILE_NAME = "checkpoint.npz"

Digests = dict[str, str]
Stretches = Callable[[NDArray[Any]], Iterable[NDArray[Any]]]
"""From the stretch of a column that is held here to all its stretches, in order."""

_UNFINISHED = f".{'[0-9a-f]' * 16}.npz"  # what `write_file` leaves behind when its process is killed
_START_AFRESH = "Name another folder, or delete the file to start afresh."


def digests_of(evidence: Evidence, stretches: Stretches = lambda column: [column]) -> Digests:
    """A digest of each predicate's atoms and values, and under the empty name one of the constants that are words."""
    digests = {}
    for name, relation in evidence.relations.items():
        digest = hashlib.sha256()
        columns = [np.ascontiguousarray(column, "<i4") for column in relation.arguments]
        values = np.where(relation.target, -1.0, relation.value + 0.0).astype("<f8", copy=False)
        for stretch in chain.from_iterable(map(stretches, [*columns, values])):
            digest.update(stretch.data)
        digests[name.lower()] = digest.hexdigest()
    digest = hashlib.sha256()
    for batch in evidence.constants.words.to_batches(100_000):
        digest.update("".join(f"{word}\0" for word in batch["text"].to_pylist()).encode())
    return digests | {"": digest.hexdigest()}


def lasting_numbers(counts: Mapping[str, int], atoms: Ints) -> Ints:
    """The atoms' numbers in a checkpoint, where predicates come in the order of their names. `counts` are targets."""
    by_name = sorted(counts, key=str.lower)
    lasting_ends = dict(zip(by_name, accumulate(counts[name] for name in by_name), strict=True))
    ends = np.cumsum(list(counts.values()), dtype=np.int64)
    shifts = np.array([lasting_ends[name] for name in counts], np.int64) - ends
    return (atoms + shifts[np.searchsorted(ends, atoms, side="right")]).astype(np.int32)


def difference(one: Digests, other: Digests) -> str | None:
    """What differs between two sets of data, if anything."""
    names = [name for name in one | other if one.get(name) != other.get(name)]
    return None if not names else "the constants differ" if "" in names else f"the rows of {', '.join(names)} differ"


class Checkpoint:
    """The folder's checkpoint, for one model. What can be refused without the data is refused at once."""

    def __init__(self, folder: str | os.PathLike[str], theory: Theory, rounds: int | None) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise MostlyError(f"the checkpoint is {folder!r}", remedy="Give the path of a folder.")
        if theory.logic != "soft":
            raise MostlyError(
                f"checkpoints are for soft logic, and this model's logic is {theory.logic}",
                remedy="Leave out the checkpoint.",
            )
        self._path = Path(folder).expanduser() / FILE_NAME
        check_file(self._path, inputs=())
        self._manifest: dict[str, Any] = {"format": FORMAT, "version": VERSION, "model": format_theory(theory)}
        self._manifest["rounds_asked"] = rounds and int(rounds)
        self._found = self._read() if self._path.exists() else None

    def solve(self, grounding: Grounding, settings: Settings) -> tuple[Grounding, Solution]:
        """Go on from the checkpoint on this machine, and keep it up to date."""
        counts = {name: int(relation.target.sum()) for name, relation in grounding.evidence.relations.items()}
        names = lasting_numbers(counts, np.arange(grounding.program.atoms, dtype=np.int32))
        start = self.resume(digests_of(grounding.evidence), grounding.program.atoms)
        context = SolveContext(settings, start=start and start.at(names), names=names)
        writer = SnapshotWriter(context, lambda part: self.save(join_snapshots([part], [names])), snapshots.PAUSE)
        grounding, solution = solve_grounding(grounding, writer.context)
        return grounding, writer.finish(solution, save=True)

    def resume(self, digests: Digests, atoms: int) -> Snapshot | None:
        """The state to go on from, if there is one. Later saves are for this data."""
        self._manifest["data"] = digests
        found = self._found
        self._found = None
        if found and (what := difference(found[0], digests)):
            raise MostlyError(f"{self._path} is a checkpoint for other data: {what}", remedy=_START_AFRESH)
        if found and found[1].points.shape[1] != atoms:
            raise self._damaged()
        for leftover in self._path.parent.glob(_UNFINISHED):
            leftover.unlink(missing_ok=True)
        if found:
            progress.notice(f"Resuming from {self._path}, after {found[1].iterations:,} iterations.")
        return found[1] if found else None

    def save(self, snapshot: Snapshot) -> None:
        manifest = self._manifest | {"rounds_done": int(snapshot.rounds), "iterations": int(snapshot.iterations)}
        text = np.frombuffer(json.dumps(manifest).encode(), np.uint8)

        def write(path: Path) -> None:
            with path.open("wb") as file:
                np.savez(file, manifest=text, points=snapshot.points, keys=snapshot.keys, forces=snapshot.duals)
                file.flush()
                os.fsync(file.fileno())  # or a crash of the machine could leave the new name on an empty file

        write_file(self._path, write, inputs=())

    def _read(self) -> tuple[Digests, Snapshot]:
        try:
            with self._path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
                manifest = json.loads(arrays["manifest"].tobytes())
                self._require_match(manifest)
                snapshot = Snapshot(
                    points=arrays["points"].astype(np.float64, casting="equiv"),
                    rounds=int(manifest["rounds_done"]),
                    iterations=int(manifest["iterations"]),
                    keys=arrays["keys"].astype(np.uint64, casting="equiv"),
                    duals=arrays["forces"].astype(np.float64, casting="equiv"),
                )
                digests = dict(manifest["data"])
        except OSError as error:
            raise MostlyError(f"cannot read {self._path}: {error.strerror or error}", remedy=_START_AFRESH) from None
        except (zipfile.BadZipFile, AttributeError, EOFError, KeyError, NotImplementedError, TypeError, ValueError):
            raise self._damaged() from None
        if not _is_sound(snapshot):
            raise self._damaged()
        return digests, snapshot

    def _require_match(self, manifest: dict[str, Any]) -> None:
        if manifest["format"] != FORMAT:
            raise self._damaged()
        if manifest["version"] != VERSION:
            raise MostlyError(
                f"{self._path} has version {manifest['version']} of the format, and this release reads only {VERSION}",
                remedy=f"Upgrade mostly. Or: {_START_AFRESH}",
            )
        if not _same_model(manifest["model"], self._manifest["model"]):
            raise MostlyError(f"{self._path} is a checkpoint of another model", remedy=_START_AFRESH)
        if (rounds := manifest["rounds_asked"]) != self._manifest["rounds_asked"]:
            how = "without --rounds" if rounds is None else f"with --rounds {rounds}"
            raise MostlyError(f"{self._path} is a checkpoint of a run {how}", remedy=f"Run {how}. Or: {_START_AFRESH}")

    def _damaged(self) -> MostlyError:
        return MostlyError(f"{self._path} is damaged, or is not a checkpoint", remedy=_START_AFRESH)


def _same_model(stored: str, text: str) -> bool:
    """Another release may have printed the same statements differently."""
    try:
        return stored == text or format_theory(parse(stored)) == text
    except MostlyError:
        return False


def _is_sound(snapshot: Snapshot) -> bool:
    points, duals = snapshot.points, snapshot.duals
    shaped = points.ndim == 2 and len(points) > 0 and duals.ndim == 1 and duals.shape == snapshot.keys.shape
    in_range = bool(((points >= 0) & (points <= 1)).all() and np.isfinite(duals).all())
    return shaped and in_range and min(snapshot.rounds, snapshot.iterations) >= 0

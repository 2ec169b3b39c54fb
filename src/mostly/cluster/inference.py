"""The most probable world of a soft model whose ground program lies in shares."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client

from mostly import progress
from mostly.checkpoints import Checkpoint, Digests, difference, digests_of, lasting_numbers
from mostly.cluster.answers import Destination, Tabulate, answered_outline, append_answer, with_values
from mostly.cluster.boundary import Boundary
from mostly.cluster.division import divide, whole_matches
from mostly.cluster.exchange import Exchange, swap
from mostly.cluster.executors import ShareExecutor
from mostly.cluster.fetching import divide_target_lines
from mostly.cluster.mesh import Mesh
from mostly.cluster.reading import SHARED_STORAGE, StretchReader
from mostly.cluster.shares import Excerpt, Share, excerpt_of, outline_of, share_of, with_excerpts
from mostly.cluster.workers import Workers
from mostly.data.writing import write_predicates
from mostly.errors import MostlyError, collected_warnings
from mostly.explanation.diagnostics import SATISFIED, rule_records
from mostly.grounding.grounder import Grounding, ground, rules_of
from mostly.grounding.holders import Holders
from mostly.grounding.instance import Instance
from mostly.grounding.relation import Relation
from mostly.grounding.review import (
    Untouched,
    broken_by_evidence,
    drop_broken_constraints,
    review,
    untouched_atoms,
    untouched_targets,
    warn_of_infeasibility,
    warn_of_violation,
)
from mostly.grounding.tables import asked_predicates, loaded_values
from mostly.grounding.targets import Divide
from mostly.program.arrays import Floats, Ints, Offsets
from mostly.program.multipliers import count_ground_rules
from mostly.settings import Settings
from mostly.solvers import snapshots
from mostly.solvers.context import Snapshot, SolveContext
from mostly.solvers.incumbent import broken_rows
from mostly.solvers.methods import solve_map
from mostly.solvers.rule_costs import rule_costs
from mostly.solvers.snapshots import SnapshotWriter, join_snapshots
from mostly.solvers.solution import Solution

ReadInstance = Callable[[int, Holders, Divide], Instance]
"""Reads one worker's part of the model's data, with so many threads."""


@dataclass(frozen=True)
class ShareSummary:
    """What the client learns of a share."""

    digests: Digests
    """Of the range of atoms that its worker has read."""
    own: Ints
    """The numbers that its atoms have in a snapshot."""
    ghosts: int
    rows: Offsets
    seconds: tuple[float, ...]
    """These two are by rule."""
    broken: Excerpt
    """The hard ground rules that the evidence alone breaks."""
    untouched: Untouched
    reading: float
    """Seconds, with the exchange of rows."""
    most_held: float
    """The largest share of all rows of evidence that its worker has held at once."""
    notices: list[str]
    outline: Grounding | None
    whole_digests: Digests | None
    """These two come from the first share only, the digests if a checkpoint needs them."""


@dataclass
class _HeldShare:
    """What an executor keeps."""

    share: Share
    summary: ShareSummary
    numbers: Ints
    """Those that the share's atoms have in a snapshot."""
    outline: Grounding
    owned: dict[str, Relation]
    """After a solve, the targets have their values."""
    fixed: Floats
    """(own atoms,) The value of each target that keeps the one that it was loaded with. NaN for the others."""
    peers: Boundary = field(init=False)
    """Made anew for each mesh."""


class SharedProblem:
    """Grounds on entering. `outline` has the rules, and of the ground rules only those that the evidence breaks."""

    def __init__(
        self, client: Client, read: ReadInstance, settings: Settings, checkpoint: Checkpoint | None = None
    ) -> None:
        self._workers = Workers(client, partial(_set_up, read, settings, checkpoint is not None), self._accept)
        self._checkpoint = checkpoint
        self.shares: list[ShareSummary] = []
        self.rules: list[dict[str, Any]] = []
        """How each rule fared in the last solve."""
        self.sent = 0
        """The bytes that the workers sent each other in the last solve."""
        self.is_saved = False
        """Whether the workers have written the last answer. The outline then holds none of it."""
        self._latest: Snapshot | None = None

    def __enter__(self) -> "SharedProblem":
        try:
            self._workers.prepare()
        except BaseException:
            self._workers.__exit__()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        self._workers.__exit__()

    def _accept(self, shares: list[ShareSummary]) -> None:
        for before, now in zip(self.shares, shares, strict=False):
            require_same_data([before.digests, now.digests])
        if self.shares:
            return
        self.shares = shares
        assert shares[0].outline is not None
        for notice in shares[0].notices:
            progress.notice(notice)
        untouched: Untouched = {}
        for name, (count, first) in (each for share in shares for each in share.untouched.items()):
            known, least = untouched.get(name, (0, first))
            untouched[name] = known + count, min(least, first)
        outline = with_excerpts(shares[0].outline, [share.broken for share in shares])[0]
        seconds = tuple(map(max, zip(*(share.seconds for share in shares), strict=True)))
        self.outline = review(replace(outline, seconds=seconds), untouched=untouched)

    def solve(self, settings: Settings, destination: Destination | None = None) -> Solution:
        """The outline gains the targets, unless the workers write them to the destination.

        After a loss, the solve goes on from the last snapshot that reached the client.
        """
        checkpoint = self._checkpoint
        digests = self.shares[0].whole_digests
        self._latest = checkpoint.resume(digests, self.outline.program.atoms) if checkpoint and digests else None

        def keep(parts: list[Snapshot]) -> None:
            self._latest = join_snapshots(parts, [share.own for share in self.shares])
            if checkpoint:
                checkpoint.save(self._latest)

        def steps() -> tuple[list[_Solved], list[dict[str, Relation]] | None]:
            job = partial(_solve, settings, self._latest, snapshots.PAUSE, checkpoint is not None)
            solved = self._workers.run(job, "Solving", keep)
            if destination and solved[0][0].status != "infeasible" and self._save(destination):
                return solved, None
            return solved, self._workers.run(_own_rows)

        solved, parts = self._workers.together(steps)
        solutions, excerpts, tallies, sent = zip(*solved, strict=True)
        self.sent = sum(sent)
        counts = np.sum([share.rows for share in self.shares], axis=0)
        tally = tuple(np.sum(tallies, axis=0))
        self.rules = rule_records(self.outline, counts.tolist(), None if solutions[0].status == "infeasible" else tally)
        self._report_broken_rules(solutions[0], excerpts, settings.tolerance)
        self.is_saved = parts is None
        self.outline, values = answered_outline(self.outline, parts or [{}])
        return replace(solutions[0], values=values)

    def _save(self, destination: Destination) -> bool:
        """False if some worker does not see the folder."""

        def write(predicate: str, path: Path) -> None:
            path.touch()
            if not all(self._workers.run(partial(_append, predicate, path, destination.tabulate), "Writing")):
                raise _NotShared

        instance = self.outline.instance
        writers = {name: partial(write, name) for name in asked_predicates(self.outline)}
        try:
            with collected_warnings():  # they were given before the solve
                write_predicates(
                    destination.folder, writers, java=instance.conventions.java_output, inputs=instance.inputs
                )
        except _NotShared:
            progress.notice(f"Not all workers can see {destination.folder}, so the answer passes through the client.")
            return False
        return True

    def _report_broken_rules(self, solution: Solution, excerpts: Sequence[Excerpt], tolerance: float) -> None:
        blamed, rows = with_excerpts(self.outline, excerpts)
        if solution.status == "infeasible":
            warn_of_infeasibility(blamed, rows, self.outline)
        elif solution.violation > tolerance:
            warn_of_violation(blamed, rows, solution.violation)


class _NotShared(Exception):
    """Leaves no file behind."""


def require_same_data(digests: list[Digests]) -> None:
    for other in digests[1:]:
        if what := difference(digests[0], other):
            raise MostlyError(f"the workers have not all read the same data: {what}", remedy=SHARED_STORAGE)


def all_have_shares(executor: ShareExecutor, mesh: Mesh) -> bool:
    """A lost share's rows lie in every worker's stretch of the files, so all start again if one must."""
    if all(swap(mesh, [executor.kept is not None] * mesh.count)):
        return True
    executor.kept = None
    executor.release_memory()
    return False


def _set_up(
    read: ReadInstance, settings: Settings, digested: bool, executor: ShareExecutor, mesh: Mesh
) -> ShareSummary:
    if not all_have_shares(executor, mesh):
        with executor.relaying_warnings():
            executor.kept = _build(read, executor.own(settings).workers, digested, executor, mesh)
        executor.release_memory()
    held: _HeldShare = executor.kept
    held.peers = Boundary(mesh, held.share)
    return held.summary


def _build(read: ReadInstance, threads: int, digested: bool, executor: ShareExecutor, mesh: Mesh) -> _HeldShare:
    started = time.perf_counter()
    reader = StretchReader(mesh)
    instance = read(threads, reader, partial(divide_target_lines, reader))
    digests = digests_of(instance.evidence)
    whole_digests = digests_of(instance.evidence, reader.in_turn) if digested else None
    executor.release_memory()
    rules = rules_of(instance.schema, instance.evidence)
    division = divide(instance, rules, reader)
    executor.release_memory()
    reading = time.perf_counter() - started
    with reader.failing_together(), executor.alone():
        grounding = ground(division.instance, threads, within=division.within)
    grounding = replace(grounding, matches=whole_matches(grounding, division.within, reader))
    outline = outline_of(grounding, sum(division.targets.values()))
    broken = excerpt_of(grounding, np.flatnonzero(broken_by_evidence(grounding)))
    grounding = drop_broken_constraints(grounding)
    is_own = division.owner == mesh.rank
    untouched = untouched_atoms(grounding) & is_own
    share = share_of(grounding, division, mesh.rank, mesh.count)
    read_here = np.append(~untouched[is_own], np.ones(share.ghost_start[-1], bool))
    untouched[is_own] = ~Boundary(mesh, share).marked_anywhere(read_here)[: len(share.own)]
    keeps_value = untouched & instance.conventions.keep_loaded_values
    numbers = lasting_numbers(division.targets, share.names)
    summary = ShareSummary(
        digests=digests,
        own=numbers[: len(share.own)],
        ghosts=int(share.ghost_start[-1]),
        rows=count_ground_rules(share.program, share.first_row),
        seconds=grounding.seconds,
        broken=broken,
        untouched=untouched_targets(grounding, untouched),
        reading=reading,
        most_held=reader.most_rows / max(division.rows, sum(table.size for table in instance.evidence.tables), 1),
        notices=reader.notices + division.notices,
        outline=None if mesh.rank else outline,
        whole_digests=None if mesh.rank else whole_digests,
    )
    fixed = np.where(keeps_value, loaded_values(grounding), np.nan)[is_own]
    return _HeldShare(share, summary, numbers, outline, division.owned, fixed)


_Solved = tuple[Solution, Excerpt, tuple[Floats, Floats], int]


def _solve(
    settings: Settings, start: Snapshot | None, pause: float, record: bool, executor: ShareExecutor, mesh: Mesh
) -> _Solved:
    held: _HeldShare = executor.kept
    share = held.share
    sent = mesh.sent
    context = SolveContext(executor.own(settings), held.peers, start and start.at(held.numbers), names=held.numbers)
    writer = SnapshotWriter(context, executor.write, pause)
    solution = writer.finish(solve_map("soft", share.program, writer.context), save=record)
    blamed = np.array(solution.conflict, np.int64)
    if solution.status != "infeasible" and solution.violation > settings.tolerance:
        blamed = broken_rows(share.program, solution.values, settings.tolerance)
    held.owned = with_values(held.owned, np.where(np.isnan(held.fixed), solution.values[: len(share.own)], held.fixed))
    figures = replace(solution, values=np.zeros(0), duals=None, conflict=())
    return figures, excerpt_of(share, blamed), rule_costs(share.program, solution.values, SATISFIED), mesh.sent - sent


def _own_rows(executor: ShareExecutor, mesh: Mesh) -> dict[str, Relation]:
    held: _HeldShare = executor.kept
    return held.owned


def _append(predicate: str, path: Path, tabulate: Tabulate, executor: ShareExecutor, mesh: Mesh) -> bool:
    held: _HeldShare = executor.kept
    return append_answer(held.outline, held.owned[predicate], predicate, path, tabulate, Exchange(mesh))

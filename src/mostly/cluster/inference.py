"""The most probable world of a soft model whose ground program lies in shares."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from distributed import Client
from numpy.typing import NDArray

from mostly.checkpoints import Checkpoint, Digests, difference, digests_of, lasting_numbers
from mostly.cluster.boundary import Boundary
from mostly.cluster.executors import ShareExecutor
from mostly.cluster.mesh import Mesh
from mostly.cluster.partition import partition
from mostly.cluster.shares import Excerpt, Share, excerpt_of, outline_of, share_of, with_excerpts
from mostly.cluster.workers import Workers
from mostly.errors import MostlyError
from mostly.explanation.diagnostics import SATISFIED, rule_records
from mostly.grounding.grounder import Grounding, ground, rules_of
from mostly.grounding.instance import Instance
from mostly.grounding.review import (
    broken_by_evidence,
    drop_broken_constraints,
    review,
    untouched_atoms,
    warn_of_infeasibility,
    warn_of_violation,
)
from mostly.grounding.rows import Match
from mostly.grounding.tables import loaded_values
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

Read = Callable[[int], Instance]
"""Reads the model's data with so many threads."""


@dataclass(frozen=True)
class ShareSummary:
    """What the client learns of a share."""

    digests: Digests
    outline: Grounding | None
    """From the first share only, and only until the client has it."""
    own: Ints
    ghosts: int
    rows: Offsets
    matches: tuple[Match, ...]
    seconds: tuple[float, ...]
    """These three are by rule."""
    broken: Excerpt
    """The hard ground rules that the evidence alone breaks."""
    reading: float
    """Seconds."""
    untouched: NDArray[np.uint8]
    """A bit for each of all atoms, set if no row of this share reads it."""


@dataclass
class _HeldShare:
    """What an executor keeps."""

    share: Share
    summary: ShareSummary
    numbers: Ints
    """Those that the share's atoms have in a snapshot."""
    peers: Boundary = field(init=False)
    """Made anew for each mesh."""


class SharedProblem:
    """Grounds on entering. `outline` has the targets and the rules, but of the rows only those that evidence breaks."""

    def __init__(self, client: Client, read: Read, settings: Settings) -> None:
        self._workers = Workers(client, partial(_set_up, read, settings), self._accept)
        self.shares: list[ShareSummary] = []
        self.rules: list[dict[str, Any]] = []
        """How each rule fared in the last solve."""
        self.sent = 0
        """The bytes that the workers sent each other in the last solve."""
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
        require_same_data([share.digests for share in self.shares[:1] + shares])
        if not self.shares:
            assert shares[0].outline is not None
            matches = tuple(map(max, zip(*(share.matches for share in shares), strict=True)))
            self.shares = shares
            bits = np.bitwise_and.reduce([share.untouched for share in shares])
            self._untouched = np.unpackbits(bits, count=shares[0].outline.program.atoms).view(bool)
            outline = with_excerpts(shares[0].outline, [share.broken for share in shares])[0]
            seconds = tuple(map(max, zip(*(share.seconds for share in shares), strict=True)))
            self.outline = review(replace(outline, matches=matches, seconds=seconds), untouched=self._untouched)

    def solve(self, settings: Settings, checkpoint: Checkpoint | None = None) -> Solution:
        """After a loss, the solve goes on from the last snapshot that reached the client."""
        numbers = lasting_numbers(self.outline.evidence)
        self._latest = checkpoint.resume(self.shares[0].digests, len(numbers)) if checkpoint else None

        def keep(parts: list[Snapshot]) -> None:
            self._latest = join_snapshots(parts, [numbers[share.own] for share in self.shares])
            if checkpoint:
                checkpoint.save(self._latest)

        def order() -> Any:
            return partial(_solve, settings, self._latest, snapshots.PAUSE, checkpoint is not None)

        solutions, excerpts, tallies, sent = zip(*self._workers.call(order, "Solving", keep), strict=True)
        values = np.empty(self.outline.program.atoms)
        self.sent = sum(sent)
        for share, solution in zip(self.shares, solutions, strict=True):
            values[share.own] = solution.values
        if self.outline.instance.conventions.keep_loaded_values:
            values = np.where(self._untouched, loaded_values(self.outline), values)
        counts = np.sum([share.rows for share in self.shares], axis=0)
        tally = tuple(np.sum(tallies, axis=0))
        self.rules = rule_records(self.outline, counts.tolist(), None if solutions[0].status == "infeasible" else tally)
        self._report_broken_rules(solutions[0], excerpts, settings.tolerance)
        return replace(solutions[0], values=values)

    def _report_broken_rules(self, solution: Solution, excerpts: Sequence[Excerpt], tolerance: float) -> None:
        blamed, rows = with_excerpts(self.outline, excerpts)
        if solution.status == "infeasible":
            warn_of_infeasibility(blamed, rows, self.outline)
        elif solution.violation > tolerance:
            warn_of_violation(blamed, rows, solution.violation)


def require_same_data(digests: list[Digests]) -> None:
    for other in digests[1:]:
        if what := difference(digests[0], other):
            raise MostlyError(
                f"the workers have not all read the same data: {what}",
                remedy="Keep the files on storage that all workers share, and do not change them during a run.",
            )


def _set_up(read: Read, settings: Settings, executor: ShareExecutor, mesh: Mesh) -> ShareSummary:
    if executor.kept is None:
        with executor.alone():
            executor.kept = _build(read, executor.own(settings).workers, executor, mesh)
        executor.release_memory()
    held: _HeldShare = executor.kept
    held.peers = Boundary(mesh, held.share)
    return held.summary


def _build(read: Read, threads: int, executor: ShareExecutor, mesh: Mesh) -> _HeldShare:
    started = time.perf_counter()
    instance = read(threads)
    digests = digests_of(instance.evidence)
    reading = time.perf_counter() - started
    executor.release_memory()
    rules = rules_of(instance.schema, instance.evidence)
    parts = partition(instance.evidence, rules, mesh.count)
    instance = parts.narrowed(instance, rules, mesh.rank)
    executor.release_memory()
    grounding = ground(instance, threads, within=parts.within(rules, mesh.rank))
    outline = outline_of(grounding) if mesh.rank == 0 else None
    broken = broken_by_evidence(grounding)
    excerpt = excerpt_of(grounding, np.flatnonzero(broken))
    grounding = drop_broken_constraints(grounding)
    untouched = np.packbits(untouched_atoms(grounding))
    share = share_of(grounding, parts, mesh.rank, mesh.count)
    sizes = (
        int(share.ghost_start[-1]),
        count_ground_rules(share.program, share.first_row),
        grounding.matches,
        grounding.seconds,
    )
    summary = ShareSummary(digests, outline, share.own, *sizes, excerpt, reading, untouched)
    return _HeldShare(share, summary, lasting_numbers(instance.evidence)[share.names])


def _solve(
    settings: Settings, start: Snapshot | None, pause: float, record: bool, executor: ShareExecutor, mesh: Mesh
) -> tuple[Solution, Excerpt, tuple[Floats, Floats], int]:
    held: _HeldShare = executor.kept
    share = held.share
    held.summary = replace(held.summary, outline=None)
    executor.release_memory()
    sent = mesh.sent
    context = SolveContext(executor.own(settings), held.peers, start and start.at(held.numbers), names=held.numbers)
    writer = SnapshotWriter(context, executor.write, pause)
    solution = writer.finish(solve_map("soft", share.program, writer.context), save=record)
    blamed = np.array(solution.conflict, np.int64)
    if solution.status != "infeasible" and solution.violation > settings.tolerance:
        blamed = broken_rows(share.program, solution.values, settings.tolerance)
    own = replace(solution, values=solution.values[: len(share.own)], duals=None, conflict=())
    return own, excerpt_of(share, blamed), rule_costs(share.program, solution.values, SATISFIED), mesh.sent - sent

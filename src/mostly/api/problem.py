"""A model joined with its data."""

import time
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mostly.api.result import Result, result_of
from mostly.errors import flush_warnings, grouped_warnings
from mostly.grounding.evidence import Evidence
from mostly.grounding.grounder import ground
from mostly.grounding.instance import Instance
from mostly.grounding.review import review, warn_of_conflict, warn_of_infeasibility, with_loaded_values
from mostly.settings import SEED, STANDARD_ERROR, TOLERANCE, Settings
from mostly.solvers.solution import Solution
from mostly.solvers.worlds import most_probable_world

if TYPE_CHECKING:
    from mostly.checkpoints import Checkpoint


class Problem:
    """The ground rules of a model and its data. Made by `Model.ground`."""

    def __init__(self, instance: Instance, workers: int, seconds: dict[str, float], listed: Evidence | None) -> None:
        """Without `listed` it is for one solve, and saves what only updates need."""
        started = time.perf_counter()
        self._grounding = review(ground(instance, workers, assignments=listed is not None))
        self._session = None
        if listed is not None:
            from mostly.updating.session import Session

            self._session = Session(self._grounding, listed, workers)
        self._seconds = seconds | {"ground": time.perf_counter() - started}

    @property
    def targets(self) -> int:
        """How many atoms are unknown."""
        return self._grounding.program.atoms

    @property
    def ground_rules(self) -> int:
        """How many ground rules the targets can break. Those that always hold are not kept."""
        return len(self._grounding.program.rows)

    def __repr__(self) -> str:
        return f"<mostly.Problem: {self.targets:,} targets, {self.ground_rules:,} ground rules>"

    def _repr_html_(self) -> str:
        from mostly.report.notebook import show_problem

        return show_problem(self._grounding)

    @grouped_warnings()
    def infer(
        self,
        *,
        method: str = "auto",
        tolerance: float = TOLERANCE,
        time_limit: float | None = None,
        threads: int | None = None,
        seed: int = SEED,
        rounds: int | None = None,
    ) -> Result:
        """The most probable world.

        `tolerance` bounds the relative gap and the violation of an `optimal` answer, `time_limit` is in seconds, and
        `rounds` asks for that many rounds of the PSL^Q paper's algorithm instead of the default search.
        """
        return self._infer(
            Settings(
                method=method, tolerance=tolerance, time_limit=time_limit, threads=threads, seed=seed, rounds=rounds
            )
        )

    @grouped_warnings()
    def marginals(
        self,
        *,
        queries: Sequence[str] = (),
        method: str = "auto",
        tolerance: float = STANDARD_ERROR,
        samples: int | None = None,
        time_limit: float | None = None,
        threads: int | None = None,
        seed: int = SEED,
    ) -> Result:
        """The expected value of every target and of each query. The options are those of `Model.marginals`."""
        from mostly.api.marginals import marginals

        settings = Settings(
            method=method, tolerance=tolerance, samples=samples, time_limit=time_limit, threads=threads, seed=seed
        )
        return marginals(self._grounding.instance, queries, settings, grounding=self._grounding, seconds=self._seconds)

    @grouped_warnings()
    def update(
        self, *, weights: Mapping[int, float] | None = None, facts: Any = None, remove: Any = None, targets: Any = None
    ) -> None:
        """Change this problem, regrounding only what the change touches. The next `infer` starts from the last answer.

        `weights` is by rule number, from 1. The others take the forms of `data`: `remove` lists rows to forget, `facts`
        adds or changes observations, and `targets` lists atoms to infer. Earlier results stay as they are.
        """
        assert self._session
        started = time.perf_counter()
        self._session.update({} if weights is None else weights, facts, remove, targets)
        self._grounding, self._seconds = self._session.grounding, {"ground": time.perf_counter() - started}

    def _infer(self, settings: Settings, checkpoint: "Checkpoint | None" = None) -> Result:
        flush_warnings()
        grounding, started = self._grounding, time.perf_counter()
        if checkpoint:
            solution = checkpoint.solve(grounding, settings)
        elif self._session:
            solution = self._session.solve(settings)
        else:
            solution = most_probable_world(grounding.instance.schema.theory.logic, grounding.program, settings)
        self._report_broken_rules(solution, settings.tolerance)
        values = with_loaded_values(grounding, solution.values)
        seconds = self._seconds | {"solve": time.perf_counter() - started}
        return result_of(grounding, solution, values, seconds, settings)

    def _report_broken_rules(self, solution: Solution, tolerance: float) -> None:
        grounding = self._grounding
        if solution.status == "infeasible":
            warn_of_infeasibility(grounding, solution.conflict)
        elif solution.violation > tolerance:
            from mostly.solvers.graph import evaluate

            program = grounding.program
            distances = program.penalties.distances(program.rows, evaluate(program, solution.values))
            broken = np.flatnonzero(program.penalties.hard[program.rows.rule] & (distances > tolerance))
            worst_first = broken[np.argsort(-distances[broken], kind="stable")].tolist()
            warn_of_conflict(grounding, worst_first, f"hard rules are left broken, by up to {solution.violation:.3g}")

"""A bound model's ground rules, and the solves on them."""

import importlib
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mostly.api.bound import BoundModel
from mostly.api.result import Result, result_of
from mostly.errors import MostlyError, flush_warnings, warn
from mostly.grounding.grounder import Grounding, ground
from mostly.grounding.instance import Instance, read_listed
from mostly.grounding.review import review, warn_of_infeasibility, warn_of_violation, with_loaded_values
from mostly.lazy import ground_for_map, solve_grounding
from mostly.runtime.clock import Stopwatch
from mostly.settings import Settings
from mostly.solvers.context import SolveContext
from mostly.solvers.methods import check_method
from mostly.solvers.solution import Solution

if TYPE_CHECKING:
    from mostly.checkpoints import Checkpoint


def infer(
    model: BoundModel,
    settings: Settings,
    cluster: Any = None,
    folder: Any = None,
    check: Callable[[Instance], object] = lambda instance: None,
    *,
    explained: bool = True,
    out: Path | None = None,
) -> Result:
    """Here or on a cluster, with or without a checkpoint in `folder`. `check` may refuse the run before it solves.

    A result that will not be `explained` saves the memory of its ground rules' variables. A cluster's workers may
    save the answer in the folder `out`, and not hand it back.
    """
    if settings.least_violation and (cluster is not None or folder is not None):
        raise MostlyError(
            "the least-violating world cannot be found on a cluster or with a checkpoint",
            remedy="Leave out one of the options, or give the conflicting rules a large weight.",
        )
    check_method("map", model.logic, settings)
    checkpoint = None
    if folder is not None:
        from mostly.checkpoints import Checkpoint

        checkpoint = Checkpoint(folder, model.schema.theory, settings.rounds)
    if cluster is not None:
        from mostly.api.cluster import infer_on

        return _warn_of_unused_rounds(infer_on(cluster, model, settings, checkpoint, check, out), model.logic, settings)
    grounded = GroundModel(model, settings.workers, explained=explained)
    check(grounded.grounding.instance)
    return grounded.solve(settings, checkpoint)


def _warn_of_unused_rounds(result: Result, logic: str, settings: Settings) -> Result:
    if logic == "soft" and settings.rounds is not None and result.method != "rounds" and result.status != "infeasible":
        warn("the option rounds changes nothing, since no quantifier has an unknown condition", remedy="Leave it out.")
    return result


class GroundModel:
    def __init__(
        self, model: BoundModel, workers: int, *, changeable: bool = False, explained: bool = False, lazy: bool = True
    ) -> None:
        """Only a `changeable` one keeps what `update` needs. With `lazy`, large rules are left to each solve."""
        watch = Stopwatch()
        model = model.resolved()
        loaded = model.loaded
        instance, listed = read_listed(model.schema, model.bindings, loaded.conventions, loaded.paths, workers)
        watch.lap("load")
        if model.logic == "soft" and workers > 1:
            # Joins leave the interpreter idle, so it can load the solver meanwhile.
            threading.Thread(target=_load_convex_solver).start()
        self.grounding = review(
            (ground_for_map if lazy else ground)(instance, workers, assignments=changeable or explained)
        )
        self._session = None
        if changeable:
            from mostly.updating.session import Session

            self._session = Session(instance, listed, workers)
        self.seconds = watch.lap("ground")

    @property
    def logic(self) -> str:
        return self.grounding.instance.schema.theory.logic

    def infer(self, settings: Settings) -> Result:
        check_method("map", self.logic, settings)
        with settings.enforced():
            return self.solve(settings)

    def solve(self, settings: Settings, checkpoint: "Checkpoint | None" = None) -> Result:
        """`infer`, once the method has been checked."""
        flush_warnings()
        watch = Stopwatch(self.seconds)
        if checkpoint:
            grounding, solution = checkpoint.solve(self.grounding, settings)
        elif self._session:
            grounding, solution = self._session.solve(self.grounding, settings)
        else:
            grounding, solution = solve_grounding(self.grounding, SolveContext(settings))
        _report_broken_rules(grounding, solution, settings.tolerance)
        values = with_loaded_values(grounding, solution.values)
        result = result_of(grounding, solution, values, watch.lap("solve"), settings)
        return _warn_of_unused_rounds(result, self.logic, settings)

    def marginals(self, queries: Sequence[str], settings: Settings) -> Result:
        from mostly.api.marginals import marginals

        whole = None if self.grounding.deferred else self.grounding
        with settings.enforced():
            return marginals(self.grounding.instance, queries, settings, Stopwatch(self.seconds), whole)

    def update(
        self, weights: Mapping[int, float], add_rules: Any, remove_rules: Any, facts: Any, remove: Any, targets: Any
    ) -> None:
        from mostly.updating.rules import RuleChange

        assert self._session
        watch = Stopwatch()
        rules = RuleChange.read(self.grounding.instance.schema, add_rules, remove_rules)
        self.grounding = self._session.update(self.grounding, weights, rules, facts, remove, targets)
        self.seconds = watch.lap("ground")


def _load_convex_solver() -> None:
    """A failure here, such as a lack of memory, comes again where the solver is needed, and is reported there."""
    with suppress(ImportError, MemoryError, OSError):
        from mostly.solvers.native.calls import kernels

        importlib.import_module("mostly.solvers.soft")
        for kernel in list(kernels):
            if kernel.function.__module__.startswith("mostly.solvers.convex."):
                kernel.load_ahead()


def _report_broken_rules(grounding: Grounding, solution: Solution, tolerance: float) -> None:
    if solution.status == "infeasible":
        warn_of_infeasibility(grounding, solution.conflict)
    elif solution.violation > tolerance:
        from mostly.solvers.incumbent import broken_rows

        worst_first = broken_rows(grounding.program, solution.values, tolerance).tolist()
        warn_of_violation(grounding, worst_first, solution.violation, least=solution.hard_weight is not None)

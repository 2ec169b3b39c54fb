"""A model joined with its data."""

from collections.abc import Mapping, Sequence
from typing import Any

from mostly.api.grounded import GroundModel
from mostly.api.operation import operation
from mostly.api.result import Result
from mostly.program.multipliers import count_ground_rules
from mostly.settings import SEED, STANDARD_ERROR, TOLERANCE, Settings


class Problem:
    """The ground rules of a model and its data. Made by `Model.ground`."""

    def __init__(self, ground: GroundModel) -> None:
        self._ground = ground

    @property
    def targets(self) -> int:
        """How many atoms are unknown."""
        return self._ground.grounding.program.atoms

    @property
    def ground_rules(self) -> int:
        """How many ground rules the targets can break. Those that always hold or are ground lazily do not count."""
        grounding = self._ground.grounding
        return int(count_ground_rules(grounding.program, grounding.first_row).sum())

    def __repr__(self) -> str:
        return f"<mostly.Problem: {self.targets:,} targets, {self.ground_rules:,} ground rules>"

    def _repr_html_(self) -> str:
        from mostly.report.notebook import show_problem

        return show_problem(self._ground.grounding)

    @operation()
    def infer(
        self,
        *,
        method: str = "auto",
        tolerance: float = TOLERANCE,
        time_limit: float | None = None,
        threads: int | None = None,
        seed: int = SEED,
        rounds: int | None = None,
        least_violation: bool = False,
    ) -> Result:
        """The most probable world.

        `tolerance` bounds the relative gap and the violation of an `optimal` answer, `time_limit` is in seconds, and
        `rounds` asks for that many rounds of the PSL^Q paper's algorithm instead of the default search. With
        `least_violation`, hard rules that conflict give the world that breaks them least, and not `infeasible`.
        """
        return self._ground.infer(
            Settings(
                method=method,
                tolerance=tolerance,
                time_limit=time_limit,
                threads=threads,
                seed=seed,
                rounds=rounds,
                least_violation=least_violation,
            )
        )

    @operation()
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
        settings = Settings(
            method=method, tolerance=tolerance, samples=samples, time_limit=time_limit, threads=threads, seed=seed
        )
        return self._ground.marginals(queries, settings)

    @operation()
    def update(
        self,
        *,
        weights: Mapping[int, float] | None = None,
        add_rules: str | Sequence[str] = (),
        remove_rules: int | Sequence[int] = (),
        facts: Any = None,
        remove: Any = None,
        targets: Any = None,
    ) -> None:
        """Change this problem, regrounding only what the change touches. The next `infer` starts from the last answer.

        `weights` and `remove_rules` number the rules from 1, as they are before the call; `add_rules` is text, whose
        rules come last. The others take the forms of `data`: `remove` lists rows to forget, `facts` adds or changes
        observations, and `targets` lists atoms to infer. Earlier results stay as they are.
        """
        self._ground.update({} if weights is None else weights, add_rules, remove_rules, facts, remove, targets)

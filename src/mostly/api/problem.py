"""A model joined with its data."""

from collections.abc import Mapping, Sequence
from typing import Any

from mostly.api.grounded import GroundModel
from mostly.api.operation import operation
from mostly.api.result import Result
from mostly.program.multipliers import count_ground_rules
from mostly.settings import SEED, STANDARD_ERROR, TOLERANCE, Settings


class Problem:
    """A model joined with its data, to solve and update as often as needed. `Model.ground` makes one.

    Examples:
        >>> import mostly
        >>> problem = mostly.Model("target Rain\\n3: Rain ^2\\n1: !Rain ^2").ground()
        >>> problem.update(weights={2: 3})
        >>> problem.infer()["Rain"].value.round(2).item()
        0.5
    """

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
        """The most probable values of the targets, starting from the last answer if there is one.

        Args:
            method: The algorithm, as in `Model.infer`.
            tolerance: The relative gap and the violation up to which an answer is `optimal`.
            time_limit: Seconds after which the best answer so far is returned.
            threads: How many threads to use. The default is one for each core.
            seed: The seed of every random choice.
            rounds: Run this many rounds of the PSL^Q paper's algorithm instead of the default search.
            least_violation: If the hard rules conflict, give the answer that breaks them least.

        Returns:
            The answer, with its status.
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
        """The probability, or expected value, of every target and of each query.

        Args:
            queries: Formulas without free variables, whose expected truth is wanted too.
            method: The algorithm, as in `Model.marginals`.
            tolerance: Sample until every standard error is this small.
            samples: Take exactly this many sweeps of each chain instead.
            time_limit: Seconds after which the estimates so far are returned.
            threads: How many threads to use. The default is one for each core.
            seed: The seed of every random choice.

        Returns:
            The values, with their standard errors.
        """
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
        """Change this problem, and ground again only what the change touches. Earlier results stay as they are.

        Rules are numbered from 1, as they are before the call. A change that is refused changes nothing.

        Args:
            weights: New weights, by rule number.
            add_rules: Text in the rule language. Its rules come after all others.
            remove_rules: The numbers of the rules to drop.
            facts: Observations to add or change, in any form of `data`.
            remove: Observations or targets to forget, in any form of `data`.
            targets: Atoms to infer, in any form of `data`. An observed one loses its value.
        """
        self._ground.update({} if weights is None else weights, add_rules, remove_rules, facts, remove, targets)

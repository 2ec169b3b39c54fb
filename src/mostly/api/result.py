"""The answer to an inference."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from mostly.api.answer import Answer
from mostly.api.frames import PredicateTables
from mostly.api.operation import operation
from mostly.data.writing import write_tables
from mostly.errors import did_you_mean
from mostly.grounding.grounder import Grounding
from mostly.grounding.tables import asked_predicates, asked_table, with_text_arguments
from mostly.program.arrays import Floats
from mostly.settings import SEED, TOP, Settings, require_whole
from mostly.solvers.certify import certify
from mostly.solvers.solution import ROUNDING, Solution

if TYPE_CHECKING:
    import pandas as pd

    from mostly.explanation.explanation import Explanation
    from mostly.report.findings import Findings


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Mapping[str, "pd.DataFrame"]):
    """The answer of `infer` or `marginals`: a mapping from each predicate with targets to a DataFrame.

    `result["Trusts"]` has the columns `arg1, arg2, ...` as text, then `value`. `frame` gives the same with the column
    names and types of your own tables. Marginals add the column `error`, the standard error of the value. In `soft` and
    `fuzzy` logic they also add `sd`, and `low` and `high`, which enclose a 95% credible interval.

    An attribute that does not apply to a run is None.

    Examples:
        >>> import mostly
        >>> model = mostly.Model("target Class(M, K) where Score(M, K)\\n1: Score(M, K) = Class(M, K) ^2")
        >>> result = model.infer({"Score": {"mail": [7, 7], "kind": ["ham", "spam"], "value": [0.2, 0.8]}})
        >>> result.status
        'optimal'
        >>> result.top("Class").round(2).to_dict("records")
        [{'mail': 7, 'kind': 'spam', 'value': 0.8}]
    """

    status: str
    """`optimal`, `local`, `exact`, `sampled`, `limit` or `infeasible`."""
    reason: str | None = None
    """Why the status is `limit`: `time`, `iterations`, `stall`, or `chains` that disagree."""
    method: str
    """The algorithm that ran."""
    objective: float | None = None
    """The total cost of the ground rules that mention a target, with the weights as written."""
    bound: float | None = None
    """No answer can have a lower objective than this."""
    violation: float | None = None
    """The largest amount by which a hard rule is broken."""
    log_partition: float | None = None
    """The logarithm of the normalising constant, from exact marginals or the method `importance`."""
    seconds: dict[str, float] = field(default_factory=dict)
    """The time that each phase took."""
    metrics: dict[str, float | None] | None = None
    """Always None: scores are in an `Evaluation`."""
    queries: dict[str, dict[str, float]] | None = None
    """The `value` and `error` of each query, under its text as given."""
    effective_samples: float | None = None
    """How many independent samples the weighted draws of the method `importance` are worth."""
    _answer: Answer

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __getitem__(self, predicate: str) -> "pd.DataFrame":
        return self.to_arrow(predicate).to_pandas()

    def __iter__(self) -> Iterator[str]:
        return iter(asked_predicates(self._answer.grounding))

    def __len__(self) -> int:
        return len(asked_predicates(self._answer.grounding))

    def __repr__(self) -> str:
        objective = "" if self.objective is None else f", objective {self.objective:.6g}"
        return f"<mostly.Result: {self.status}{objective}, targets of {', '.join(self) or 'no predicate'}>"

    def _repr_html_(self) -> str:
        from mostly.report.notebook import show_result

        return show_result(self._findings())

    def to_arrow(self, predicate: str) -> pa.Table:
        """The same table as `result[predicate]`, in Arrow.

        Args:
            predicate: The name of a predicate with targets.
        """
        return with_text_arguments(asked_table(self._answer.grounding, self._spelled(predicate), self._answer.columns))

    def frame(self, name: str, wide: bool = False) -> Any:
        """A predicate's targets with the column names and types of your tables, so that they merge back.

        Args:
            name: The name of a predicate with targets.
            wide: Give each value of the last argument a column, as `predict_proba` does.

        Returns:
            The arguments and `value`: a Polars frame if the data was one, and else a pandas frame.
        """
        forms = PredicateTables(self._answer, self._spelled(name))
        return (forms.wide() if wide else forms.long()).frame()

    def top(self, name: str, k: int = 1) -> Any:
        """The best last arguments, such as the likeliest class of each node.

        Args:
            name: The name of a predicate with targets.
            k: How many rows to keep of each group that agrees on all but the last argument.

        Returns:
            Those rows of `frame`, best first in each group.
        """
        return PredicateTables(self._answer, self._spelled(name)).top(k).frame()

    def clusters(self, name: str, threshold: float = 0.5) -> Any:
        """The groups that a predicate such as `Same(A, B)` links together.

        Args:
            name: The name of a predicate with two arguments of one type.
            threshold: A pair with at least this value is in one cluster.

        Returns:
            A frame with a `cluster` number for each constant.
        """
        return PredicateTables(self._answer, self._spelled(name)).clusters(threshold).frame()

    @property
    def rules(self) -> "pd.DataFrame":
        """One row for each rule, numbered from 1.

        The columns are its number of `ground_rules`, the share of them that is `satisfied`, its `cost`, its `share` of
        the objective, and the `seconds` that it took to ground.
        """
        import pandas as pd

        return pd.DataFrame(self._answer.rules, index=pd.RangeIndex(1, len(self._answer.rules) + 1))

    @operation()
    def explain(self, atom: str | None = None, *, top: int = TOP) -> "Explanation":
        """Why an atom has its value: which ground rules push it up, and which push it down.

        Args:
            atom: An atom such as `Trusts("a", "b")`. An infeasible result needs none, and shows the rules that
                conflict.
            top: How many ground rules to list for each direction.

        Returns:
            The explanation, which prints as plain text.
        """
        require_whole("top", top, 1)
        return self._answer.explainer.explain(atom, top)

    def round(self, *, seed: int = SEED) -> "Result":
        """The answer to a Boolean model that was converted to `soft` logic, rounded to 0s and 1s and scored again.

        Args:
            seed: The seed of every random choice.
        """
        from mostly.lazy import with_all_violated
        from mostly.solvers.graph import score
        from mostly.translation.rounding import round_world

        require_whole("the seed", seed, 0)
        solution = self._answer.most_probable("rounded")
        program = self._answer.grounding.program
        if solution.status == "infeasible":
            return self
        values = round_world(program, solution.values, seed)
        grounding = with_all_violated(self._answer.grounding, values, self._answer.settings.workers)
        objective, violation = score(grounding.program, values)
        rounded = replace(
            solution, status="local", method=ROUNDING, values=values, objective=objective, violation=violation
        )
        rounded = certify(rounded, program.penalties, replace(self._answer.settings, time_limit=None))
        return result_of(grounding, rounded, values, self.seconds, self._answer.settings)

    def histogram(self, predicate: str) -> "pd.DataFrame":
        """The distribution of each target, from the marginals of a `soft` or `fuzzy` model.

        Args:
            predicate: The name of a predicate with targets.

        Returns:
            Twenty rows for each target: the `probability` that its value lies between `low` and `high`.
        """
        shares = self._answer.histograms_of(self._spelled(predicate))
        targets, bins = shares.shape
        frame = self[predicate].filter(regex="^arg").iloc[np.arange(targets).repeat(bins)].reset_index(drop=True)
        part = np.tile(np.arange(bins), targets)
        return frame.assign(low=part / bins, high=(part + 1) / bins, probability=shares.ravel())

    def _spelled(self, predicate: str) -> str:
        name = next((name for name in self if name.lower() == str(predicate).lower()), None)
        if name is None:
            raise KeyError(f"no predicate with targets is called {predicate}{did_you_mean(str(predicate), self)}")
        return name

    @operation()
    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one web page with the answer, its plots and its explanations.

        Args:
            path: A file name that ends in `.html`. It is written whole or not at all, and never over an input.
        """
        from mostly.report.page import write_report

        write_report(Path(path), self._findings())

    @operation()
    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write one CSV file for each predicate, whole or not at all, and never over an input.

        Args:
            folder: Where to write them. It is made if need be.
        """
        instance = self._answer.grounding.instance
        tables = {name: saved_table(self._answer, name) for name in self}
        write_tables(Path(folder), tables, java=instance.conventions.java_output, inputs=instance.inputs)

    def _findings(self) -> "Findings":
        """This result in the form that reports and notebooks read."""
        from mostly.report.findings import Findings

        answer = self._answer
        feasible = self.status != "infeasible"
        return Findings(
            status=self.status,
            method=self.method,
            figures={
                "Objective": self.objective,
                "Bound": self.bound,
                "Violation": self.violation if feasible else None,
                "Log partition": self.log_partition,
                "Effective samples": self.effective_samples,
            },
            seconds=self.seconds,
            queries=self.queries if feasible and self.queries else {},
            grounding=answer.grounding,
            predicates=list(self) if feasible else [],
            columns=answer.columns,
            rules=lambda: answer.rules,
            history=answer.solution.history if answer.solution else (),
            explainer=answer.explainer if answer.solution else None,
        )


def saved_table(answer: Answer, predicate: str) -> pa.Table:
    """Under the names of its arguments if it has some, and else under `arg1, arg2, ...`."""
    if answer.grounding.instance.schema.predicates[predicate].names:
        return PredicateTables(answer, predicate).long().arrow()
    return asked_table(answer.grounding, predicate, answer.columns)


def answer_of(result: Result) -> Answer:
    """The rest of the package reads a result's insides through this alone."""
    return result._answer  # noqa: SLF001


def breaks_hard_rules(result: Result, tolerance: float) -> bool:
    """Whether it does so unasked."""
    if answer_of(result).settings.least_violation:
        return False
    return result.status == "infeasible" or (result.violation or 0) > tolerance


def result_of(
    grounding: Grounding, solution: Solution, values: Floats, seconds: dict[str, float], settings: Settings
) -> Result:
    feasible = solution.status != "infeasible"
    return Result(
        status=solution.status,
        reason=solution.reason,
        method=solution.method,
        objective=solution.objective if feasible else None,
        bound=solution.bound if feasible else None,
        violation=solution.violation,
        seconds=seconds,
        _answer=Answer(grounding, {"value": values}, solution, settings),
    )

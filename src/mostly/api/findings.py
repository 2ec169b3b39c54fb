"""A result in the form that reports and notebooks read."""

from typing import TYPE_CHECKING

from mostly.report.findings import Findings

if TYPE_CHECKING:
    from mostly.api.result import Result


def findings_of(result: "Result") -> Findings:
    solution, feasible = result._solution, result.status != "infeasible"
    return Findings(
        status=result.status,
        method=result.method,
        figures={
            "Objective": result.objective,
            "Bound": result.bound,
            "Violation": result.violation if feasible else None,
            "Log partition": result.log_partition,
            "Effective samples": result.effective_samples,
        },
        seconds=result.seconds,
        queries=result.queries if feasible and result.queries else {},
        grounding=result._grounding,
        predicates=list(result) if feasible else [],
        columns=result._columns,
        rules=lambda: result._rules,
        history=solution.history if solution else (),
        explainer=result._explainer if solution else None,
    )

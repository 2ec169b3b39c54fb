"""The ways in to a cluster. Nothing of Dask is imported until it is asked for."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mostly import progress
from mostly.api.bound import BoundModel
from mostly.errors import MostlyError
from mostly.learning.options import Options
from mostly.runtime.clock import Stopwatch
from mostly.settings import Settings
from mostly.solvers.remote import sending_work

if TYPE_CHECKING:
    import pyarrow as pa

    from mostly.api.result import Result
    from mostly.checkpoints import Checkpoint
    from mostly.grounding.grounder import Grounding
    from mostly.grounding.instance import Instance
    from mostly.learning.dataset import Dataset
    from mostly.learning.methods import Learned
    from mostly.program.arrays import Floats


def infer_on(
    cluster: Any,
    model: BoundModel,
    settings: Settings,
    checkpoint: "Checkpoint | None",
    check: Callable[["Instance"], object],
    out: Path | None,
) -> "Result":
    from mostly.api.result import answer_of, result_of
    from mostly.cluster.connection import connect

    _require_soft(model.logic, "the search for the most probable world")
    watch = Stopwatch()
    read = model.reader()
    with connect(cluster) as client:
        from mostly.cluster.answers import Destination
        from mostly.cluster.inference import SharedProblem

        watch.lap("connect")
        with SharedProblem(client, read, settings, checkpoint) as problem:
            watch.lap("load")
            check(problem.outline.instance)
            solution = problem.solve(settings, Destination(out, _table_to_save) if out else None)
        reading = max(share.reading for share in problem.shares)  # the workers read and ground in one step
        watch.seconds |= {"load": reading, "ground": watch.seconds["load"] - reading}
        result = result_of(problem.outline, solution, solution.values, watch.lap("solve"), settings)
    return replace(result, _answer=replace(answer_of(result), shared_rules=problem.rules, is_saved=problem.is_saved))


def _table_to_save(grounding: "Grounding", values: "Floats", predicate: str) -> "pa.Table":
    from mostly.api.answer import Answer
    from mostly.api.result import saved_table

    return saved_table(Answer(grounding, {"value": values}), predicate)


def learn_on(
    cluster: Any,
    model: BoundModel,
    read: Callable[[int], "Dataset"],
    options: Options,
    settings: Settings,
    watch: Stopwatch,
) -> "Learned":
    from mostly.cluster.connection import connect
    from mostly.learning.methods import choose_method

    _require_soft(model.logic, "learning")
    method = choose_method(model.logic, options)
    remedy = "Leave out --cluster, or use the default method."
    if method not in ("supervised", "perceptron"):
        raise MostlyError(f"the learning method {method} cannot run on a cluster", remedy=remedy)
    if method == "perceptron" and (options.quantifiers or options.metric != "auto"):
        raise MostlyError("on a cluster, the perceptron takes neither --quantifiers nor --metric", remedy=remedy)
    with connect(cluster) as client:
        from mostly.cluster import perceptron, supervised

        if method == "perceptron":
            return perceptron.learn(client, read, len(model.schema.theory.rules), options, settings, watch)
        return supervised.learn(client, read, options, settings, watch)


@contextmanager
def spreading(cluster: Any) -> Iterator[None]:
    """Send the folds and the sampler chains that start inside this block to the cluster, if there is one."""
    if cluster is None:
        yield
        return
    from mostly.cluster.connection import connect

    with connect(cluster) as client:
        from mostly.cluster.jobs import Jobs

        jobs = Jobs(client)
        with sending_work(jobs):
            yield
    if not jobs.used:
        progress.notice("The method that applied runs no chains, so the cluster was not used.")


def _require_soft(logic: str, what: str) -> None:
    if logic != "soft":
        raise MostlyError(
            f"{what} cannot be shared between a cluster's workers in logic {logic}",
            remedy="Leave out --cluster. In this logic, only `marginals` and `evaluate` spread over a cluster.",
        )

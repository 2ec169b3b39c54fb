"""Training examples whose ground rules lie in shares. Every worker has all the evidence, to hide labels from."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from mostly.cluster.division import divide, one_range_of
from mostly.cluster.exchange import Exchange, Transport
from mostly.cluster.reading import LARGE
from mostly.cluster.shares import Share, share_of
from mostly.grounding.grounder import Grounding, ground
from mostly.grounding.review import drop_broken_constraints
from mostly.learning.dataset import Dataset
from mostly.learning.examples import TrainingExample, all_examples
from mostly.learning.options import Options
from mostly.settings import Settings

Read = Callable[[int], Dataset]


def shared_examples(
    dataset: Dataset, options: Options, settings: Settings, post: Transport
) -> list[tuple[Share, TrainingExample]]:
    """Each example has the labels of all atoms. Its ground rules are those of the share beside it."""
    shared = _SharedDataset(dataset.instance, dataset.listed, Exchange(post), [])
    examples = all_examples([shared], options, replace(settings, time_limit=None))  # all workers must make as many
    return list(zip(shared.shares, examples, strict=True))


def notices_of(dataset: Dataset) -> list[str]:
    rows = sum(map(len, dataset.evidence.relations.values()))
    if rows < LARGE:
        return []
    return [f"For learning, every worker holds all {rows:,} rows of the data. Only the ground rules are divided."]


@dataclass(frozen=True)
class _SharedDataset(Dataset):
    """Grounds one share of each example."""

    exchange: Exchange
    shares: list[Share]

    def total(self, number: int) -> int:
        return sum(self.exchange.gather(number))

    def ground(self, workers: int, *, tunable: bool = False) -> Grounding:
        """With the targets of all shares, and the rows of this one."""
        exchange = self.exchange
        division = divide(one_range_of(self.instance, exchange), self.rules, exchange)
        with exchange.failing_together():
            grounding = ground(division.instance, workers, rules=self.rules, tunable=tunable, within=division.within)
        grounding = drop_broken_constraints(grounding)
        self.shares.append(share_of(grounding, division, exchange.rank, exchange.count))
        program = replace(grounding.program, atoms=sum(division.targets.values()))
        return replace(grounding, instance=self.instance, program=program)

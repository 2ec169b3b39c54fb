"""Reading scikit-learn's digits from the sums of pairs alone, with one network, start, order and optimiser for both."""

import itertools
import time
from collections.abc import Callable

import torch
from processes import print_header, print_row
from sklearn.datasets import load_digits

import mostly
from mostly.torch import Layer

RULES = """logic boolean
type Total = 0..18
predicate Digit(Image, Numeral) functional
predicate Sum(Total) functional
target Sum(S)
Digit(0, X) & Digit(1, Y) & Plus(X, Y, S) -> Sum(S) .
"""
PROGRAM = """nn(reader, [I], D, [0,1,2,3,4,5,6,7,8,9]) :: digit(I, D).
addition(A, B, S) :- digit(A, X), digit(B, Y), S is X + Y.
"""
TRAINING = 1400
BATCH = 32

Step = Callable[[torch.Tensor, torch.Tensor], None]
"""Leaves the gradient of the mean negative log probability of the sums of these pairs of image numbers."""


def with_layer(network: torch.nn.Module, images: torch.Tensor) -> Step:
    numerals = range(10)
    data = {
        "Digit": list(itertools.product([0, 1], numerals)),
        "Plus": [(x, y, x + y) for x in numerals for y in numerals],
    }
    layer = Layer(mostly.Model(RULES), data, inputs=["Digit"], threads=1)

    def step(pairs: torch.Tensor, sums: torch.Tensor) -> None:
        chances = network(images[pairs]).log_softmax(-1).sigmoid().flatten(1)
        labels = torch.nn.functional.one_hot(sums, 19)
        (-layer.log_probability({"Digit": chances}, {"Sum": labels})).mean().backward()

    return step


def with_deepproblog(network: torch.nn.Module, images: torch.Tensor) -> Step:
    """As in its own example of addition: the exact engine, with its cache of circuits and with batching."""
    from deepproblog.engines import ExactEngine
    from deepproblog.model import Model
    from deepproblog.network import Network
    from deepproblog.query import Query
    from deepproblog.train import TrainObject
    from problog.logic import Constant, Term

    class Source:
        def __getitem__(self, key: tuple[Constant]) -> torch.Tensor:
            return images[int(key[0])]

    reader = Network(torch.nn.Sequential(network, torch.nn.Softmax(-1)), "reader", batching=True)
    model = Model(PROGRAM, [reader], load=False)
    model.set_engine(ExactEngine(model), cache=True)
    model.add_tensor_source("images", Source())
    trainer = TrainObject(model)
    places = Term("a"), Term("b")

    def step(pairs: torch.Tensor, sums: torch.Tensor) -> None:
        queries = [
            Query(
                Term("addition", *places, Constant(total)),
                {place: Term("tensor", Term("images", Constant(n))) for place, n in zip(places, pair, strict=True)},
            )
            for pair, total in zip(pairs.tolist(), sums.tolist(), strict=True)
        ]
        trainer.get_loss(queries, model.solver.semiring.cross_entropy)

    return step


def compare(epochs: int) -> None:
    digits = load_digits()
    order = torch.randperm(len(digits.target), generator=torch.Generator().manual_seed(0))
    images = torch.tensor(digits.data, dtype=torch.float32)[order] / 16
    labels = torch.tensor(digits.target)[order]
    pairs = torch.arange(TRAINING).reshape(-1, 2)
    sums = labels[pairs].sum(dim=1)
    print_header("System", "Set-up", "First epoch", "Median epoch", "Digits read", "Sums right")
    for name, prepare in (("`mostly`", with_layer), ("DeepProbLog", with_deepproblog)):
        torch.manual_seed(0)
        network = torch.nn.Sequential(torch.nn.Linear(64, 128), torch.nn.ReLU(), torch.nn.Linear(128, 10))
        optimiser = torch.optim.Adam(network.parameters(), lr=0.01)
        times = [time.process_time()]
        step = prepare(network, images)
        times.append(time.process_time())
        for _ in range(epochs):
            for batch in torch.randperm(len(pairs)).split(BATCH):
                optimiser.zero_grad()
                step(pairs[batch], sums[batch])
                optimiser.step()
            times.append(time.process_time())
        seconds = torch.tensor(times, dtype=torch.float64).diff()
        read, true = network(images[TRAINING:-1]).argmax(dim=1), labels[TRAINING:-1]
        right = [read == true, read.reshape(-1, 2).sum(dim=1) == true.reshape(-1, 2).sum(dim=1)]
        durations = (f"{each:.3f} s" for each in (seconds[0], seconds[1], seconds[1:].median()))
        print_row(name, *durations, *(f"{100 * each.float().mean():.1f}%" for each in right))

"""PyTorch, where it is installed, and random models whose closed predicates are a layer's inputs."""

import re

import pytest
from oracles.models import CLOSED

torch = pytest.importorskip("torch", reason="PyTorch is not installed; the extra `torch` brings it")
torch.set_num_threads(1)  # its idle threads spin, and would slow the other test processes

_INPUT_FACT = re.compile(rf"^fact (([{CLOSED}])\(.*\)) = .*$", re.M)


def input_sizes(text):
    names = [name for _, name in _INPUT_FACT.findall(text)]
    return {name: names.count(name) for name in dict.fromkeys(names)}


def with_values(text, inputs):
    """The model in which the inputs are plain facts."""
    values = {name: iter(tensor.tolist()) for name, tensor in inputs.items()}
    return _INPUT_FACT.sub(lambda m: f"fact {m[1]} = {next(values[m[2]])!r}" if m[2] in values else m[0], text)


def keys(layer, name):
    """Those of `Semantics`, in the order of the predicate's tensor."""
    return [(name, tuple(map(str, row))) for row in layer.atoms(name).to_numpy()]


def uniform(random, *shape, low=0.05, high=0.95):
    generator = torch.Generator().manual_seed(random.randrange(1 << 30))
    return low + (high - low) * torch.rand(shape, dtype=torch.float64, generator=generator)


def assert_gradient_of_differences(layer, loss, inputs, random, *, step=1e-6, tolerance=2e-5):
    """Along one random direction in the inputs, and another in the weights. `loss` takes the inputs."""
    leaves = [tensor.requires_grad_() for tensor in inputs.values()]
    for tensors in (leaves, [layer.weights]):
        if not tensors:
            continue
        gradients = torch.autograd.grad(loss(inputs), tensors, allow_unused=True, materialize_grads=True)
        directions = [uniform(random, *tensor.shape, low=-1, high=1) for tensor in tensors]
        ends = []
        with torch.no_grad():
            for move in (step, -2 * step, step):
                for tensor, direction in zip(tensors, directions, strict=True):
                    tensor += move * direction
                ends.append(float(loss(inputs)))
        slope = sum(float((gradient * each).sum()) for gradient, each in zip(gradients, directions, strict=True))
        assert slope == pytest.approx((ends[0] - ends[1]) / (2 * step), abs=tolerance, rel=tolerance)

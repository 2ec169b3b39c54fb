"""A function of NumPy arrays that knows its own derivative, as a step of PyTorch's automatic differentiation."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.autograd.function import once_differentiable

from mostly.neural.soft import PullBack
from mostly.program.arrays import Floats

Inference = Callable[[Floats, Floats], tuple[Floats, PullBack]]
"""Takes the weights and the (batch, inputs)."""


def differentiable(inference: Inference, weights: torch.Tensor, inputs: torch.Tensor) -> torch.Tensor:
    """The tensors are of doubles, and on the CPU."""
    return _AutogradStep.apply(inference, weights, inputs)


class _AutogradStep(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, inference: Inference, weights: torch.Tensor, inputs: torch.Tensor) -> torch.Tensor:
        # The copies let an optimiser change the weights in place before the backward pass.
        result, context.pull_back = inference(weights.detach().numpy().copy(), inputs.detach().numpy().copy())
        context.shapes = weights.shape, inputs.shape
        return torch.from_numpy(np.array(result))

    @staticmethod
    @once_differentiable
    def backward(context: Any, derivative: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        if derivative.isfinite().all():
            gradients = context.pull_back(derivative.numpy())
        else:  # as in any other layer, it spreads to where a gradient scaler or anomaly detection will find it
            gradients = [np.full(shape, np.nan) for shape in context.shapes]
        return None, *map(torch.from_numpy, gradients)

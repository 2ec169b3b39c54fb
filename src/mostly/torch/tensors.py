"""The tensors that a layer is called with: checked, and brought to one shape, type and device."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal

import numpy as np
import torch

from mostly.errors import MostlyError, did_you_mean
from mostly.language.rule_checks import MAGNITUDE_LIMIT

ValueRange = Literal["truth", "real", "weight", "label", "crisp label"]

_ROUNDING = 1e-6  # a truth value may lie this far outside [0, 1]
_RANGES: dict[ValueRange, tuple[float, float, str]] = {
    "truth": (-_ROUNDING, 1 + _ROUNDING, "Keep it between 0 and 1, as a sigmoid or a softmax does."),
    "real": (-MAGNITUDE_LIMIT, MAGNITUDE_LIMIT, "Keep it between -1e30 and 1e30."),
    "weight": (0.0, MAGNITUDE_LIMIT, "It is a weight, so keep it between 0 and 1e30, as a softplus does."),
    "label": (-_ROUNDING, 1 + _ROUNDING, "Use a value between 0 and 1, or NaN for no label."),
    "crisp label": (0.0, 1.0, "In boolean logic use 0 or 1, or NaN for no label."),
}


@dataclass(frozen=True)
class TensorSpec:
    """What one predicate's tensor must be."""

    size: int
    range: ValueRange


def checked(
    given: Any, slots: Mapping[str, TensorSpec], what: str, atom_name: Callable[[str, int], str]
) -> dict[str, torch.Tensor]:
    """By the model's own names. `what` is "input" or "label"."""
    if not isinstance(given, Mapping):
        example = next(iter(slots), "Name")
        message = f"the {what}s are a {type(given).__name__}, not a dict"
        raise MostlyError(message, remedy=f'Name each tensor\'s predicate, as in {{"{example}": tensor}}.')
    names = {name.lower(): name for name in slots}
    tensors: dict[str, torch.Tensor] = {}
    for key, value in given.items():
        if (name := names.get(str(key).lower())) is None:
            message = f"this layer takes no {what} for {key}{did_you_mean(str(key), slots)}"
            raise MostlyError(message, remedy=f"It takes {what}s for {', '.join(slots) or 'no predicate'}.")
        if name in tensors:
            raise MostlyError(f"there are two {what}s for {name}", remedy="Keep one: names match whatever their case.")
        tensors[name] = _shaped(value, name, slots[name].size, what)
        if (place := _first_outside(tensors[name].detach(), slots[name].range)) is not None:
            member = f" in batch member {place[0]}" if len(place) == 2 else ""
            number = float(tensors[name].detach()[place])
            subject = f"the {what} for {atom_name(name, place[-1])}{member}"
            if math.isnan(number):
                remedy = "Look for a division by 0, the log of 0 or too large a learning rate in the network."
                raise MostlyError(f"{subject} is NaN", remedy=remedy)
            raise MostlyError(f"{subject} is {number:.7g}", remedy=_RANGES[slots[name].range][2])
    return tensors


def batch_size(*groups: Mapping[str, torch.Tensor]) -> int | None:
    """None if no tensor has a batch dimension. One without it holds for the whole batch."""
    sizes = [(name, len(tensor)) for tensors in groups for name, tensor in tensors.items() if tensor.dim() == 2]
    if len({size for _, size in sizes}) > 1:
        message = f"the batch sizes differ: {', '.join(f'{size} for {name}' for name, size in sizes)}"
        raise MostlyError(message, remedy="Give every tensor the same first dimension, or none.")
    return sizes[0][1] if sizes else None


def on_host(tensor: torch.Tensor) -> torch.Tensor:
    """Moved first, since some devices have no doubles."""
    return tensor.cpu().double()


def like(result: torch.Tensor, tensors: list[torch.Tensor]) -> torch.Tensor:
    """With the widest floating-point type of the tensors, and on the first one's device."""
    types = [tensor.dtype for tensor in tensors if tensor.is_floating_point()] or [torch.get_default_dtype()]
    return result.to(reduce(torch.promote_types, types)).to(tensors[0].device)


def _shaped(value: Any, name: str, size: int, what: str) -> torch.Tensor:
    order = f'one value for each row of layer.atoms("{name}")'
    try:
        tensor = torch.as_tensor(value)
    except (TypeError, ValueError, RuntimeError):
        message = f"the {what} for {name} is a {type(value).__name__}, not a tensor"
        raise MostlyError(message, remedy=f"Give a tensor with {order}.") from None
    if tensor.is_complex() or tensor.is_meta or tensor.layout != torch.strided:
        message = f"the {what} for {name} is not a dense tensor of real numbers"
        raise MostlyError(message, remedy=f"Give one with {order}.")
    if tensor.dim() == 0 and size == 1:
        return tensor.reshape(1)
    if tensor.dim() not in (1, 2) or tensor.shape[-1] != size:
        flatten = tensor.dim() > 1 and tensor.shape[-2] * tensor.shape[-1] == size
        hint = " If the last two dimensions are in that order, use .flatten(-2)." if flatten else ""
        remedy = f"Give {order}.{hint}"
        message = f"the {what} for {name} has the shape {tuple(tensor.shape)}, not ({size},) or (batch, {size})"
        raise MostlyError(message, remedy=remedy)
    return tensor


def _first_outside(tensor: torch.Tensor, kind: ValueRange) -> tuple[int, ...] | None:
    values = on_host(tensor).numpy()
    low, high, _ = _RANGES[kind]
    inside = (values == 0) | (values == 1) if kind == "crisp label" else (values >= low) & (values <= high)
    if kind in ("label", "crisp label"):
        inside |= np.isnan(values)
    return None if inside.all() else tuple(int(index[0]) for index in (~inside).nonzero())

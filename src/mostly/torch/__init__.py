"""A model's rules as a layer of a PyTorch network. It needs the extra `torch`."""

try:
    import torch  # noqa: F401
except ModuleNotFoundError as error:
    if error.name != "torch":
        raise
    raise ModuleNotFoundError(
        'mostly.torch needs PyTorch, which is not installed. Install it with `pip install "mostly[torch]"`,'
        " or choose a build at pytorch.org.",
        name="torch",
    ) from None

from mostly.torch.layer import Layer

__all__ = ["Layer"]

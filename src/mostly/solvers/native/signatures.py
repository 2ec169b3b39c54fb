"""The layouts that a kernel is compiled for: those of its arguments, and those that its annotations declare.

A layout is `int`, `float`, `(dtype, dimensions)` for an array, or `(type, layouts)` for a named tuple.
"""

from collections.abc import Sequence
from typing import Annotated, Any, TypeVar, get_args, get_origin

import numpy as np

_A = TypeVar("_A")

Layouts = tuple[Any, ...]

TwoD = Annotated[_A, 2]
ThreeD = Annotated[_A, 3]
"""As in `TwoD[Floats]`. A kernel's other arrays have one dimension."""
FirstVariant = Annotated[_A, "first"]
"""For a named tuple whose arrays keep their first element type in all of a kernel's variants."""


def pack(value: Any, words: list[int]) -> Any:
    """Append each array's address and shape, and give the value's layout."""
    if isinstance(value, tuple):
        return type(value), tuple([pack(member, words) for member in value])
    if not (isinstance(value, np.ndarray) and value.flags.c_contiguous and value.flags.aligned):
        raise TypeError("a native kernel is bound to contiguous arrays and named tuples of them")
    words.append(value.ctypes.data)
    words.extend(value.shape)
    return value.dtype.str, value.ndim


def describe(layout: Any) -> Any:
    """The layout with the names of record fields, which the code depends on too."""
    if isinstance(layout, tuple):
        return [describe(member) for member in layout]
    return getattr(layout, "_fields", layout)


def declared(annotations: Sequence[Any]) -> list[Layouts]:
    """Where element types are unions, such as `np.float64 | np.float32`, variant n takes the nth member of each.

    There are none if an annotation leaves its element type open.
    """
    variants: list[Layouts] = []
    try:
        while (layouts := tuple(_declared(each, len(variants)) for each in annotations)) not in variants:
            variants.append(layouts)
    except (TypeError, IndexError):
        return []
    return variants


def _declared(annotation: Any, variant: int, dimensions: int = 1) -> Any:
    if annotation in (int, float):
        return annotation
    if get_origin(annotation) is Annotated:
        inner, mark = get_args(annotation)
        return _declared(inner, 0) if mark == "first" else _declared(inner, variant, mark)
    if hasattr(annotation, "_fields"):
        return annotation, tuple(_declared(each, variant) for each in annotation.__annotations__.values())
    element = get_args(annotation)[-1]
    if get_origin(element) is np.dtype:  # some versions of NumPy expand `NDArray`
        element = get_args(element)[0]
    choices = get_args(element) or (element,)
    chosen = choices[min(variant, len(choices) - 1)]
    if not issubclass(chosen, np.generic):
        raise TypeError(chosen)
    return np.dtype(chosen).str, dimensions

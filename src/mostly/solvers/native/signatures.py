"""The layouts that a kernel is compiled for: those of its arguments, and those that its annotations declare.

A layout is `int`, `float`, `(dtype, dimensions)` for an array, or `(type, layouts)` for a named tuple.
"""

import ctypes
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

_PLAIN = 0x101  # NumPy's flags for C order and for alignment
_HEADER = object.__basicsize__
_word_at = ctypes.c_size_t.from_address


def pack(values: tuple[Any, ...], words: list[int]) -> Layouts:
    """Append each array's address and shape, and give the values' layouts. Small solves spend much time here."""
    layouts: list[Any] = []
    for value in values:
        if isinstance(value, np.ndarray) and value.flags.num & _PLAIN == _PLAIN:
            # NumPy's ABI puts the address right after the object's header. `value.ctypes.data` is ten times as slow.
            words.append(_word_at(id(value) + _HEADER).value)
            words += value.shape
            layouts.append((value.dtype, value.ndim))
        elif isinstance(value, tuple):
            layouts.append((type(value), pack(value, words)))
        else:
            raise TypeError("a native kernel is bound to contiguous arrays and named tuples of them")
    return tuple(layouts)


def describe(layout: Any) -> Any:
    """The layout with the names of record fields, which the code depends on too."""
    if isinstance(layout, tuple):
        return [describe(member) for member in layout]
    return layout.str if isinstance(layout, np.dtype) else getattr(layout, "_fields", layout)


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
    return np.dtype(chosen), dimensions

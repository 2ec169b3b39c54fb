"""Small plots as inline SVG. Their colours come from the style sheet."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mostly.program.arrays import Floats
from mostly.report.markup import Html, figure, note, tag

_WIDTH, _HEIGHT = 340, 216
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 324, 10, 176
_MOST_DOTS = 12


@dataclass(frozen=True)
class Axis:
    label: str
    ticks: Sequence[float]
    """Evenly spaced. The axis runs from the first to the last."""
    names: Sequence[str]

    def place(self, values: ArrayLike, start: float, end: float) -> Floats:
        """Values beyond the axis are drawn at its ends."""
        return np.interp(np.asarray(values, float), (self.ticks[0], self.ticks[-1]), (start, end))


@dataclass(frozen=True)
class Line:
    name: str
    x: ArrayLike
    y: ArrayLike
    look: str = "first"
    """`first`, `second` or `guide`."""


def linear_axis(label: str, low: float = 0.0, high: float = 1.0, *, whole: bool = False) -> Axis:
    """Covers the range in at most six round steps, which `whole` keeps from being fractions."""
    if high - low <= 1e-6 * abs(high):
        margin = 0.1 * abs(high) or 1.0
        low = low - margin if low else low
        high += margin
    rough = max((high - low) / 5, float(whole))
    unit = 10.0 ** math.floor(math.log10(rough))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough * (1 - 1e-9))
    ticks = [step * n for n in range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)]
    size, suffix = next(((size, s) for size, s in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if step >= size), (1.0, ""))
    return Axis(label, ticks, [figure(tick / size, 7) + (suffix if tick else "") for tick in ticks])


def power_axis(label: str, low: float, high: float) -> Axis:
    """For values that are exponents of ten."""
    ticks = linear_axis(label, math.floor(low), max(math.ceil(high), math.floor(low) + 1), whole=True).ticks
    return Axis(label, ticks, [figure(10**tick) if abs(tick) < 3 else f"1e{tick:.0f}" for tick in ticks])


def line_plot(title: str, caption: str, x: Axis, y: Axis, lines: Sequence[Line], *, dots: bool = False) -> Html:
    """`dots` marks the points of lines that have few."""
    marks = []
    for line in reversed(lines):
        points = _thinned(np.column_stack([x.place(line.x, _LEFT, _RIGHT), y.place(line.y, _BOTTOM, _TOP)]))
        marks.append(tag("polyline", points=" ".join(f"{a:.1f},{b:.1f}" for a, b in points), class_=line.look))
        if dots and len(points) <= _MOST_DOTS:
            marks += [tag("circle", cx=f"{a:.1f}", cy=f"{b:.1f}", r=3, class_=line.look) for a, b in points]
    keys = [tag("span", line.name, class_=f"key {line.look}") for line in lines if line.name]
    return _framed(title, [caption, *keys], x, y, marks)


def histogram(title: str, caption: str, values: Floats, bins: int = 20) -> Html:
    counts, edges = np.histogram(values.clip(0, 1), bins, (0, 1))
    x = linear_axis("value")
    y = linear_axis("targets", 0, counts.max(), whole=True)
    sides = x.place(edges, _LEFT, _RIGHT)
    heights = np.maximum(_BOTTOM - y.place(counts, _BOTTOM, _TOP), 1)
    bars = [
        tag(
            "rect",
            tag("title", f"{edges[n]:.2f} to {edges[n + 1]:.2f}: {counts[n]:,}"),
            x=f"{sides[n] + 1:.1f}",
            y=f"{_BOTTOM - heights[n]:.1f}",
            width=f"{sides[n + 1] - sides[n] - 2:.1f}",
            height=f"{heights[n]:.1f}",
            class_="first",
        )
        for n in np.flatnonzero(counts)
    ]
    return _framed(title, [caption], x, y, bars)


def _thinned(points: Floats) -> Floats:
    """About two points for each pixel of the way. Both ends of every longer stretch stay, and so do the corners."""
    pixel = np.floor(np.cumsum(np.abs(np.diff(points, axis=0, prepend=points[:1])).sum(axis=1)))
    return points[(np.diff(pixel, prepend=-1) != 0) | (np.diff(pixel, append=-1) != 0)]


def _framed(title: str, caption: Sequence[str], x: Axis, y: Axis, marks: Sequence[Html]) -> Html:
    label = f"{title}: {y.label} against {x.label}"
    svg = tag("svg", _axes(x, y), marks, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", role="img", aria_label=label)
    return tag("figure", tag("figcaption", tag("h3", title), note(*caption)), svg, class_="card")


def _axes(x: Axis, y: Axis) -> Iterator[Html]:
    for at, name in zip(y.place(y.ticks, _BOTTOM, _TOP).round(1), y.names, strict=True):
        yield tag("line", x1=_LEFT, x2=_RIGHT, y1=at, y2=at)
        yield tag("text", name, x=_LEFT - 7, y=f"{at + 3.5:.1f}", text_anchor="end")
    for at, name in zip(x.place(x.ticks, _LEFT, _RIGHT).round(1), x.names, strict=True):
        yield tag("line", x1=at, x2=at, y1=_BOTTOM, y2=_BOTTOM + 4)
        yield tag("text", name, x=at, y=_BOTTOM + 17, text_anchor="middle")
    yield tag("text", x.label, x=(_LEFT + _RIGHT) / 2, y=_HEIGHT - 5, text_anchor="middle")
    yield tag("text", y.label, transform=f"translate(9 {(_TOP + _BOTTOM) / 2}) rotate(-90)", text_anchor="middle")

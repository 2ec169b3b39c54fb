"""HTML from Python values. Any text that is not `Html` is escaped, so nothing else in the package has to."""

import html
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any


class Html(str):
    """Markup that is safe as it stands."""


def join(*parts: str | Iterable[str]) -> Html:
    pieces = (piece for part in parts for piece in ([part] if isinstance(part, str) else part))
    return Html("".join(piece if isinstance(piece, Html) else html.escape(piece) for piece in pieces))


def tag(name: str, *children: str | Iterable[str], **attributes: object) -> Html:
    """`class_` is written `class`, and `aria_label` is `aria-label`. Attributes that are None are left out."""
    given = {key.rstrip("_").replace("_", "-"): value for key, value in attributes.items() if value is not None}
    listed = "".join(f' {key}="{html.escape(str(value))}"' for key, value in given.items())
    return Html(f"<{name}{listed}>{join(*children)}</{name}>")


def note(*children: str) -> Html:
    return tag("p", *children, class_="note")


def embedded_json(value: Any) -> Html:
    """With no `<` in it, no text can end the script element that holds it, or open a comment there."""
    return Html(json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"))


def figure(value: float | None, digits: int = 4) -> str:
    """A number for reading."""
    if value is None or math.isnan(value):
        return "–"
    return (
        f"{value:,.0f}" if isinstance(value, int) or 10**digits <= abs(value) < 1e12 else f"{value + 0.0:,.{digits}g}"
    )


def table(header: Sequence[str], rows: Iterable[Sequence[str]], *, texts: int, inline: bool = False) -> Html:
    """The first `texts` columns hold text, and the others numbers. `inline` does without the report's style sheet."""

    def line(cell: str, cells: Sequence[str]) -> Html:
        sides = ("left" if place < texts else "right" for place in range(len(cells)))
        looks = ({"style": f"text-align: {side}"} if inline else {"class_": side} for side in sides)
        return tag("tr", (tag(cell, text, **look) for text, look in zip(cells, looks, strict=True)))

    return tag("table", tag("thead", line("th", header)), tag("tbody", (line("td", row) for row in rows)))

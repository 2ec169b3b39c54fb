"""The run in figures, and how the solver came to them."""

from collections.abc import Iterator

import numpy as np

from mostly.errors import counted
from mostly.program.multipliers import count_ground_rules
from mostly.report.findings import Findings
from mostly.report.markup import Html, figure, note, table, tag
from mostly.report.plots import Line, histogram, line_plot, linear_axis, power_axis
from mostly.solvers.solution import ROUNDING

_LEAST_SHOWN = 1e-12  # a logarithmic axis has no place for 0
_GLOSSES = {
    "Objective": "The objective is the total cost of the rules that this answer breaks.",
    "Bound": "No answer can cost less than the bound.",
    "Violation": "The violation is the most by which a hard rule is broken.",
    "Targets": "Targets are the values that were inferred.",
    "Ground rules": "A ground rule is a rule applied to particular rows of the data.",
}


def figures(findings: Findings) -> dict[str, str]:
    grounding = findings.grounding
    ground_rules = int(count_ground_rules(grounding.program, grounding.first_row).sum())
    sizes = {"Targets": len(findings.columns["value"]), "Ground rules": ground_rules}
    if not grounding.rules:  # Lifted inference grounds none.
        del sizes["Ground rules"]
    shown = {label: figure(value, 6) for label, value in {**findings.figures, **sizes}.items() if value is not None}
    return shown | {"Seconds": f"{sum(findings.seconds.values()):.2f}"}


def queries(findings: Findings, *, inline: bool = False) -> Html:
    answers = findings.queries.items()
    rows = [(tag("code", text), figure(each["value"]), figure(each["error"], 2)) for text, each in answers]
    return table(("Query", "Value", "Error"), rows, texts=1, inline=inline)


def summary(findings: Findings) -> Iterator[Html]:
    phases = {"Seconds": ", ".join(f"{phase} {time:.2f}" for phase, time in findings.seconds.items())}
    tiles = (
        tag("div", tag("dt", label), tag("dd", text), title=phases.get(label))
        for label, text in figures(findings).items()
    )
    yield tag("dl", tiles, class_="tiles")
    yield note(" ".join(_GLOSSES[label] for label in figures(findings) if label in _GLOSSES))
    if findings.queries:
        yield tag("div", queries(findings), class_="card sheet")
    yield tag("div", _convergence(findings), _histograms(findings), class_="cards")


def _histograms(findings: Findings) -> Iterator[Html]:
    for predicate in findings.predicates:
        values = findings.columns["value"][findings.grounding.atoms_of(predicate)]
        if len(values):
            caption = f"{counted(len(values), 'target')}, with mean {values.mean():.3g}"
            yield histogram(f"Values of {predicate}", caption, values)


def _convergence(findings: Findings) -> Iterator[Html]:
    if len(findings.history) < 2:
        return
    steps, objective, bound, violation = np.array(findings.history, float).T
    x = linear_axis("round" if findings.method == "rounds" else "iteration", 0, steps.max(), whole=True)

    def line(name: str, values: np.ndarray, look: str) -> list[Line]:
        known = np.isfinite(values)
        return [Line(name, steps[known], values[known], look)] if known.any() else []

    lines = line("objective", objective, "first") + line("bound", bound, "second")
    if lines:
        title = "Progress before rounding" if findings.method == ROUNDING else "Progress of the search"
        yield line_plot(title, "", x, linear_axis("cost", *_extent(lines)), lines, dots=True)
    with np.errstate(all="ignore"):
        gap = (objective - bound) / np.maximum(np.abs(objective), np.abs(bound))
    lines = []
    for name, values, look in (("relative gap", gap, "first"), ("violation", violation, "second")):
        lines += line(name, np.log10(np.maximum(values, _LEAST_SHOWN)), look) if (values > 0).any() else []
    if lines:
        yield line_plot(
            "Distance from a proof", "", x, power_axis("logarithmic scale", *_extent(lines)), lines, dots=True
        )


def _extent(lines: list[Line]) -> tuple[float, float]:
    values = np.concatenate([np.asarray(line.y) for line in lines])
    return float(values.min()), float(values.max())

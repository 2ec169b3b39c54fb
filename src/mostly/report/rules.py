"""The model's side of a report: its rules, and the curves of its quantifiers."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mostly.explanation.diagnostics import SATISFIED
from mostly.language.printer import format_number, format_rule, format_statement
from mostly.language.syntax import SoftQuantified, walk
from mostly.program.graph import ramp
from mostly.report.findings import Findings
from mostly.report.markup import Html, figure, join, note, table, tag
from mostly.report.plots import Line, line_plot, linear_axis

MOST_RULES = 500
_QUANTIFIER_AXES = {
    "ramp": ("ratio", "truth"),
    "count": ("count", "truth"),
    "owa": ("share of the members", "cumulative weight"),
}
_DIAGNOSTICS = {
    "ground_rules": "Ground rules",
    "estimated_ground_rules": "Estimated in all",
    "satisfied": "Satisfied",
    "cost": "Cost",
    "share": "Share of cost",
    "seconds": "Seconds",
}


def rule_table(findings: Findings) -> Iterator[Html]:
    # Lifted inference grounds no rule, and so has no diagnostics.
    rules = findings.grounding.rules or findings.grounding.instance.schema.theory.rules
    if not rules:
        return
    records = findings.rules() or [{}] * len(rules)
    shown = sorted(sorted(range(len(rules)), key=lambda n: -(records[n].get("share") or 0))[:MOST_RULES])
    keys = [key for key in _DIAGNOSTICS if any(record.get(key) is not None for record in records)]
    rows = []
    for number in shown:
        rule = rules[number]
        weight = "hard" if rule.weight is None else figure(rule.weight)
        text = format_rule(rule).removeprefix("" if rule.weight is None else f"{format_number(rule.weight)}: ")
        line = str(rule.span.line) if rule.span else ""
        rows.append([line, tag("code", text), weight, *(_diagnostic(key, records[number][key]) for key in keys)])
    if len(shown) < len(rules):
        yield note(f"{len(shown):,} of {len(rules):,} rules are shown: those that cost most.")
    header = ["Line", "Rule", "Weight", *(_DIAGNOSTICS[key] for key in keys)]
    yield tag("div", table(header, rows, texts=2), class_="card sheet rules", tabindex=0)
    if keys:
        near = f" One counts as satisfied if it is broken by at most {SATISFIED}." if "satisfied" in keys else ""
        seconds = "The seconds are those spent joining the rule with the data."
        yield note(f"Ground rules that no answer could break are not counted.{near} {seconds}")
    if "estimated_ground_rules" in keys:
        yield note("Where there is an estimate, only the ground rules that the search needed were made and counted.")


def _diagnostic(key: str, value: Any) -> str:
    if value is None or key.endswith("ground_rules"):
        return figure(value)
    if key in ("cost", "seconds"):
        return f"{value:,.3f}"
    return join(f"{value:.1%}", tag("meter", value=f"{value:.3f}", aria_hidden="true") if key == "share" else "")


def quantifier_curves(findings: Findings) -> Iterator[Html]:
    schema = findings.grounding.instance.schema
    nodes = (node for rule in schema.theory.rules for node in walk(rule.formula))
    plots = []
    for name in dict.fromkeys(node.quantifier for node in nodes if isinstance(node, SoftQuantified)):
        declared = schema.quantifiers[name]
        x, y = _QUANTIFIER_AXES[declared.semantics]
        axis = linear_axis(x, 0.0, max(1.25 * declared.high, 1.0) if declared.semantics == "count" else 1.0)
        end = axis.ticks[-1]
        # The point just below the lower threshold makes a step upright.
        inputs = np.unique(np.clip([0, declared.low - 1e-4 * end, declared.low, declared.high, end], 0, end))
        curve = Line("", inputs, ramp(inputs, declared.low, declared.high))
        definition = tag("code", format_statement(declared).partition(" = ")[2])
        plots.append(line_plot(name, definition, axis, linear_axis(y), [curve]))
    if plots:
        yield note('A word such as "most" is true to a degree. Each curve gives that degree for a share or a number.')
        yield tag("div", plots, class_="cards")

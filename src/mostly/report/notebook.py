"""Displays for Jupyter. They hold no script or style sheet, and take their colours from the notebook's theme."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from mostly.errors import counted
from mostly.report.findings import MEANINGS, Findings
from mostly.report.markup import Html, figure, table, tag

if TYPE_CHECKING:
    from mostly.grounding.grounder import Grounding
    from mostly.language.schema import Schema
    from mostly.learning.metrics import Metrics

MOST_LINES = 60
MOST_ROWS = 10
_FAINT = "opacity: 0.7"


def show_model(schema: "Schema", text: str) -> Html:
    lines = text.strip("\n").splitlines()
    shown = (
        tag("span", f"{line}\n", style=_FAINT if line.lstrip().startswith("#") else None) for line in lines[:MOST_LINES]
    )
    style = "margin: 0.5em 0; padding: 0.6em 0.9em; border-left: 3px solid #8886; white-space: pre-wrap"
    about = f"{schema.theory.logic} logic, {counted(len(schema.theory.rules), 'rule')}"
    return _display("Model", about, tag("pre", shown, style=style), _more(len(lines) - MOST_LINES, "more line"))


def show_problem(grounding: "Grounding") -> Html:
    from mostly.explanation.diagnostics import describe_rules

    relations = grounding.evidence.relations
    rules = describe_rules(grounding)
    targets = {name: int(relation.target.sum()) for name, relation in relations.items()}
    sizes = [(name, figure(len(relations[name]) - count), figure(count)) for name, count in targets.items()]
    rows = [(tag("code", rule["rule"]), figure(rule["ground_rules"])) for rule in rules]
    total = sum(rule["ground_rules"] for rule in rules)
    about = f"{counted(grounding.program.atoms, 'target')}, {counted(total, 'ground rule')}"
    tables = _table(("Predicate", "Observed", "Targets"), sizes), _table(("Rule", "Ground rules"), rows)
    return _display("Problem", about, *tables)


def show_result(findings: Findings) -> Html:
    from mostly.report.summary import figures, queries

    shown = {"Method": findings.method} | figures(findings)
    parts = [table(list(shown), [list(shown.values())], texts=1, inline=True)]
    if findings.status == "infeasible" and findings.explainer:
        parts.append(tag("p", tag("code", "result.explain()"), " shows the conflict."))
    elif findings.queries:
        parts.append(queries(findings, inline=True))
    tables = (_leading_targets(findings, predicate) for predicate in findings.predicates)
    parts.append(tag("div", tables, style="display: flex; flex-wrap: wrap; gap: 0 2em; align-items: flex-start"))
    return _display("Result", f"{findings.status}: {MEANINGS[findings.status]}", parts)


def _leading_targets(findings: Findings, predicate: str) -> Html:
    atoms = findings.grounding.atoms_of(predicate)
    first = range(atoms.start, atoms.stop)[:MOST_ROWS]
    rows = [
        (tag("code", name), *(f"{values[number]:.4f}" for values in findings.columns.values()))
        for number, name in zip(first, findings.grounding.atom_names(first), strict=True)
    ]
    return tag("div", _table((predicate, *findings.columns), rows), _more(atoms.stop - first.stop, "more target"))


def show_evaluation(
    predicate: str,
    status: str,
    sizes: Sequence[int],
    metrics: "Metrics",
    other: "Metrics | None",
    tests: "Mapping[str, Metrics] | None",
) -> Html:
    """`sizes` are those of the folds. `other` and `tests` come from a comparison with a second model."""
    columns = {"Mean" if len(sizes) > 1 else "Value": metrics}
    if other and tests:
        columns["Other model"] = other
        for label, key in (("Difference", "difference"), ("p", "p")):
            columns[label] = {name: test[key] for name, test in tests.items()}
    defined = [name for name, value in metrics.items() if value is not None]
    rows = [(name, *(figure(column[name]) for column in columns.values())) for name in defined]
    about = f"{counted(sum(sizes), 'atom')} in {counted(len(sizes), 'fold')}, {status}"
    return _display(f"Evaluation of {predicate}", about, _table(("Metric", *columns), rows))


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Html:
    shown = table(header, rows[:MOST_LINES], texts=1, inline=True)
    return tag("div", shown, _more(len(rows) - MOST_LINES, "more row"))


def _more(count: int, noun: str) -> str:
    return tag("p", f"and {counted(count, noun)}", style=_FAINT) if count > 0 else ""


def _display(title: str, about: str, *parts: str | Iterable[str]) -> Html:
    heading = tag("p", tag("strong", title), tag("span", f" · {about}", style=_FAINT))
    # These classes keep MathJax from reading a `$` in a constant as mathematics.
    return tag("div", heading, *parts, class_="tex2jax_ignore mathjax_ignore")

"""The report as one file that needs nothing else."""

import base64
import hashlib
from collections.abc import Collection, Iterator
from importlib.resources import files
from pathlib import Path
from string import Template

from mostly import progress
from mostly.data.writing import check_file, write_file
from mostly.errors import MostlyError
from mostly.program.arrays import Floats, Offsets
from mostly.report.accuracy import accuracy, truth_of
from mostly.report.atoms import page_data, select, selection_notes
from mostly.report.findings import MEANINGS, Findings
from mostly.report.markup import Html, embedded_json, join, note, tag
from mostly.report.rules import quantifier_curves, rule_table
from mostly.report.summary import summary


def check_report(path: Path, inputs: Collection[str]) -> None:
    """Refuse now what `write_report` would refuse."""
    check_file(path, inputs=inputs)
    if path.suffix.lower() not in (".html", ".htm"):
        raise MostlyError(f"a report is a web page, but {path} is not named like one", remedy="End its name in .html.")


def write_report(path: Path, findings: Findings) -> None:
    inputs = findings.grounding.instance.inputs
    check_report(path, inputs)
    with progress.task("Writing the report"):
        content = _page(findings).encode(errors="backslashreplace")

    def write(file: Path) -> None:
        file.write_bytes(content)

    write_file(path, write, inputs=inputs)


def _page(findings: Findings) -> str:
    grounding = findings.grounding
    truth = truth_of(findings)
    chosen = select([grounding.atoms_of(name) for name in findings.predicates], findings.columns["value"], truth)
    parts = {
        "Summary": summary(findings),
        "Conflict": _conflict(findings),
        "Atoms": _atoms(findings, chosen, truth),
        "Rules": rule_table(findings),
        "Quantifiers": quantifier_curves(findings),
        "Accuracy": accuracy(findings, truth),
    }
    sections = {title: content for title, part in parts.items() if (content := join(part))}
    style, script = _asset("report.css"), _asset("report.js")
    task = "Most probable values" if findings.explainer else "Probabilities and mean values"
    fields = {
        "title": _title(findings),
        "about": f"{task} · {grounding.instance.schema.theory.logic} logic · method {findings.method}",
        "status": findings.status,
        "meaning": MEANINGS[findings.status],
        "links": join(tag("a", title, href=f"#{title.lower()}") for title in sections),
        "sections": join(tag("section", tag("h2", t), content, id=t.lower()) for t, content in sections.items()),
        "data": embedded_json(page_data(findings, chosen, truth)),
        "style": style,
        "script": script,
        "style_hash": _digest(style),
        "script_hash": _digest(script),
    }
    return Template(_asset("report.html")).substitute({name: join(text) for name, text in fields.items()})


def _title(findings: Findings) -> str:
    """The name of the model's file."""
    instance = findings.grounding.instance
    sources = {each.span.source.name for each in instance.schema.theory.statements if each.span}
    return next((Path(path).name for path in instance.inputs if path in sources), "Report")


def _conflict(findings: Findings) -> Iterator[Html]:
    if findings.status == "infeasible" and findings.explainer:
        yield note("These hard rules cannot all hold. Correct one of their facts, or give a rule a weight.")
        yield tag("ol", id="conflicting", class_="card")
    elif findings.status == "infeasible":
        yield note("To see which ground rules conflict, make the report without --marginals, or from infer.")


def _atoms(findings: Findings, chosen: Offsets, truth: Floats) -> Iterator[Html]:
    if len(chosen):
        yield from selection_notes(findings, chosen, truth)
        yield _asset("atoms.html")
    elif not len(truth):
        yield note("The model has no targets, so nothing was inferred. A ", tag("code", "target"), " line adds some.")


def _asset(name: str) -> Html:
    return Html(files(__package__).joinpath(name).read_text(encoding="utf-8"))


def _digest(text: str) -> str:
    """How the Content-Security-Policy names the one script and the one style sheet that it allows."""
    return base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()

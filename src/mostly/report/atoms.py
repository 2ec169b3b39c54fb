"""The atoms that a report lists, and their explanations as the data that its script draws."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mostly.explanation.explanation import Explanation, verdict
from mostly.explanation.records import GroundRule
from mostly.program.arrays import Floats, Offsets
from mostly.report.findings import Findings
from mostly.report.markup import Html, note, tag
from mostly.settings import TOP

MOST_ATOMS = 1000
"""Each listed atom is explained in advance, so this bounds the size of the file and the time to word it."""


def select(groups: Sequence[slice], values: Floats, truth: Floats) -> Offsets:
    """The atoms to list, in order. Predicates share the room equally, and a small one passes on what it leaves."""
    chosen = [np.zeros(0, np.int64)]
    room = MOST_ATOMS
    for done, atoms in enumerate(sorted(groups, key=lambda atoms: atoms.stop - atoms.start)):
        chosen.append(atoms.start + _notable(values[atoms], truth[atoms], room // (len(groups) - done)))
        room -= len(chosen[-1])
    return np.sort(np.concatenate(chosen))


def _notable(values: Floats, truth: Floats, count: int) -> Offsets:
    """Takes from each ranking in turn."""
    if len(values) <= count:
        return np.arange(len(values))
    order = np.argsort(values, kind="stable")
    misses = np.abs(values - truth)
    sample = np.random.default_rng(0).choice(len(values), count, replace=False)
    worst = np.argsort(-misses, kind="stable")[: min(count, np.count_nonzero(misses > 0))]
    rankings = [order[::-1][:count], order[:count], worst, sample]
    turns = np.concatenate([np.arange(len(ranking)) for ranking in rankings])
    candidates = np.concatenate(rankings)[np.argsort(turns, kind="stable")]
    return candidates[np.sort(np.unique(candidates, return_index=True)[1])[:count]]


def selection_notes(findings: Findings, chosen: Offsets, truth: Floats) -> Iterator[Html]:
    if len(chosen) == len(truth):
        return
    worst = "" if np.isnan(truth).all() else "those furthest from their labels, "
    which = f"for each predicate, the highest values, the lowest, {worst}and a random sample, in equal parts"
    rest = [tag("code", "result.save(DIR)"), " writes every value."]
    if findings.explainer:
        command = tag("code", "mostly explain MODEL ATOM")
        rest = ["Explain any other atom with ", command, " or ", tag("code", "result.explain(ATOM)"), "."]
    yield note(tag("strong", f"{len(chosen):,} of {len(truth):,} targets"), f" are listed: {which}. ", *rest)


def page_data(findings: Findings, chosen: Offsets, truth: Floats) -> dict[str, Any]:
    """`rules` holds each ground rule once, and explanations refer to its places."""
    explainer = findings.explainer
    places = dict[GroundRule, int]()
    columns = {name: values[chosen] for name, values in {**findings.columns, "truth": truth}.items()}
    explained = explainer.explain_atoms(chosen.tolist(), TOP) if explainer and len(chosen) else []
    conflict = explainer.explain(None, TOP).conflict if explainer and findings.status == "infeasible" else ()
    data = {
        "atoms": findings.grounding.atom_names(chosen.tolist()),
        "columns": {name: values.tolist() for name, values in columns.items() if not np.isnan(values).all()},
        "explanations": [_explanation(each, places) for each in explained],
        "conflict": conflict,
    }
    return _plain(data | {"rules": list(places)})


def _explanation(explanation: Explanation, places: dict[GroundRule, int]) -> dict[str, Any]:
    def side(rules: Sequence[GroundRule], total: float, more: int) -> dict[str, Any]:
        pushes = [(places.setdefault(replace(rule, force=None), len(places)), rule.force) for rule in rules]
        return {"pushes": pushes, "total": abs(total), "more": more}

    e = explanation
    up, down = side(e.up, e.total_up, e.more_up), side(e.down, e.total_down, e.more_down)
    return {"up": up, "down": down, "range": e.range, "verdict": verdict(e)}


def _plain(value: Any) -> Any:
    """Records become objects, and numbers short. JSON has no infinity, so the force of a hard rule becomes null."""
    if isinstance(value, float):
        return float(f"{value:.6g}") if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    return _plain(vars(value)) if hasattr(value, "__dict__") else value

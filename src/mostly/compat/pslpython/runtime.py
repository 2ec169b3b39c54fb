"""Runs or grounds a configuration that is given as a dict. The answers are plain data, as JSON would hold them."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mostly.api.answer import Answer
from mostly.api.bound import BoundModel
from mostly.api.operation import operation
from mostly.api.result import answer_of
from mostly.compat import phases
from mostly.compat.ground_rules import GroundRules, ground_rules
from mostly.compat.methods import settings_of
from mostly.formats.atom_text import cell_texts
from mostly.formats.javapsl.config import config_from_dict
from mostly.formats.javapsl.loading import identity, phase_model, phase_rules
from mostly.grounding.evidence import Evidence
from mostly.grounding.relation import Relation
from mostly.language.printer import format_rule
from mostly.program.arrays import places_by_key

_HARD_WEIGHT = -1.0


@operation()
def run(
    config: Mapping[str, Any],
    base_path: str | os.PathLike[str] = ".",
    jvm_options: Sequence[str] = (),
    *,
    allow_code: bool = False,
) -> dict[str, Any]:
    """Run the phases of a configuration.

    Args:
        config: A Java PSL configuration.
        base_path: The folder from which its paths start.
        jvm_options: Accepted, and not needed.
        allow_code: Whether to execute the Python files that the configuration's deep predicates name.

    Returns:
        The learned `rules`, the inferred `atoms`, and the lines of the `evaluations`.
    """
    outcome = phases.run(lambda: config_from_dict(config, Path(base_path), allow_code=allow_code))
    rules = [
        {"text": format_rule(rule), "weight": rule.weight, "squared": rule.squared, "ruleIndex": index}
        for index, rule in enumerate(outcome.learned)
    ]
    atoms = [] if outcome.result is None else list(_inferred(answer_of(outcome.result), outcome.with_observed))
    return {"rules": rules, "atoms": atoms, "evaluations": list(outcome.evaluations)}


@operation()
def ground(
    config: Mapping[str, Any], base_path: str | os.PathLike[str] = ".", jvm_options: Sequence[str] = ()
) -> dict[str, Any]:
    """Ground a configuration without solving it.

    Args:
        config: A Java PSL configuration.
        base_path: The folder from which its paths start.
        jvm_options: Accepted, and not needed.

    Returns:
        The `groundRules` that the targets can break, and the `atoms` by their index as text, targets first.
    """
    parsed = config_from_dict(config, Path(base_path))
    phases.warn_of_options(parsed)
    workers = settings_of(parsed.options("infer")).workers
    instance = BoundModel.of(phase_model(parsed, "infer")).read(workers)
    rules = ground_rules(instance, workers)
    index = _AtomIndex(instance.evidence, rules)
    written = phase_rules(parsed, "infer")
    kept = dict[object, int]()
    for position, rule in enumerate(written):
        kept.setdefault(identity(rule), position)
    positions = list(kept.values())
    return {
        "atoms": {str(number): atom for number, atom in enumerate(index.atoms())},
        "groundRules": [found for each in rules for found in _ground_rules(each, positions[each.number], index)],
    }


class _AtomIndex:
    """Numbers every target, and then the other atoms that some ground rule holds. Unlisted ones are 0."""

    def __init__(self, evidence: Evidence, rules: Sequence[GroundRules]) -> None:
        self._evidence = evidence
        targets = {name: listed.targets() for name, listed in evidence.relations.items()}
        self._blocks = [
            (name, replace(rows, value=np.nan_to_num(rows.value, nan=1.0))) for name, rows in targets.items()
        ]
        for name, listed in evidence.relations.items():
            parts = [terms.atoms for each in rules for terms in each.terms if terms.predicate == name]
            used = listed.take(np.zeros(0, int)).with_rows(Relation.join(parts, len(listed.arguments)))
            used = used.take(targets[name].find(used) < 0)
            self._blocks.append((name, replace(used, value=np.append(listed.value, 0.0)[listed.find(used)])))

    def atoms(self) -> Iterator[dict[str, Any]]:
        return (atom for name, rows in self._blocks for atom in _atoms(self._evidence, name, rows))

    def numbers(self, predicate: str, atoms: Relation) -> Any:
        numbers = np.zeros(len(atoms), np.int64)
        first = 0
        for name, rows in self._blocks:
            if name == predicate:
                found = rows.find(atoms)
                numbers = np.where(found >= 0, first + found, numbers)
            first += len(rows)
        return numbers


def _ground_rules(rules: GroundRules, position: int, index: _AtomIndex) -> Iterator[dict[str, Any]]:
    owner = np.concatenate([terms.owner for terms in rules.terms])
    start, order = places_by_key(owner, len(rules.rows))
    coefficients = np.concatenate([terms.coefficient for terms in rules.terms])[order].tolist()
    atoms = np.concatenate([index.numbers(terms.predicate, terms.atoms) for terms in rules.terms])[order].tolist()
    for row, constant in enumerate(rules.constant.tolist()):
        for operator in (operator for operator, chosen in rules.sides.items() if chosen[row]):
            yield {
                "ruleIndex": position,
                "operator": operator,
                "weight": _HARD_WEIGHT if rules.rule.hard else rules.rule.weight,
                "constant": constant + 0.0,
                "coefficients": coefficients[start[row] : start[row + 1]],
                "atoms": atoms[start[row] : start[row + 1]],
            }


def _inferred(answer: Answer, with_observed: bool) -> Iterator[dict[str, Any]]:
    evidence = answer.grounding.evidence
    for name in evidence.relations:
        rows = answer.grounding.solved(name, answer.values)
        yield from _atoms(evidence, name, rows.take(rows.target | with_observed))


def _atoms(evidence: Evidence, predicate: str, rows: Relation) -> Iterator[dict[str, Any]]:
    columns = [cell_texts(evidence.constants.decode(codes)) for codes in rows.arguments]
    for value, target, *arguments in zip(rows.value.tolist(), rows.target.tolist(), *columns, strict=True):
        yield {"predicate": predicate.upper(), "arguments": arguments, "value": value, "observed": not target}

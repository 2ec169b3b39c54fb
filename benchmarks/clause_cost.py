"""The cost of a world under a Markov logic file of plain clauses, computed with none of the product's code.

It is the weight of the false positive clauses plus the absolute weight of the true negative ones, without those that
the evidence decides. Predicates outside the query are closed.
"""

import re
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

import numpy as np

Literal = tuple[bool, str, tuple[str, ...]]


def literals(text: str) -> list[Literal]:
    found = re.findall(r"(!?)(\w+)\(([^)]*)\)", text)
    return [(not sign, name, tuple(term.strip() for term in terms.split(","))) for sign, name, terms in found]


def cost(model: Path, evidence: Path, queries: Collection[str], true_atoms: Path) -> float:
    """`true_atoms` is a result file that lists the true query atoms."""
    lines = [line for line in model.read_text().splitlines() if literals(line)]
    types = {name: terms for line in lines if line[0].isalpha() for _, name, terms in literals(line)}
    clauses = [(float(line.split()[0]), literals(line)) for line in lines if not line[0].isalpha()]
    facts = literals(evidence.read_text())
    codes: dict[str, dict[str, int]] = defaultdict(dict)
    for _, name, terms in facts + [literal for _, clause in clauses for literal in clause]:
        for kind, term in zip(types[name], terms, strict=True):
            if not term[0].islower():
                codes[kind].setdefault(term, len(codes[kind]))

    def place(name: str, terms: tuple[str, ...], axes: dict[str, np.ndarray]) -> tuple[int | np.ndarray, ...]:
        return tuple(axes[t] if t in axes else codes[kind][t] for kind, t in zip(types[name], terms, strict=True))

    value = {name: np.zeros([len(codes[kind]) for kind in kinds], bool) for name, kinds in types.items()}
    known = {name: np.full(table.shape, name not in queries) for name, table in value.items()}
    for positive, name, terms in literals(true_atoms.read_text()) + facts:
        value[name][place(name, terms, {})] = positive
    for _, name, terms in facts:
        known[name][place(name, terms, {})] = True

    total = 0.0
    for weight, clause in clauses:
        kinds = {t: k for _, name, terms in clause for k, t in zip(types[name], terms, strict=True) if t[0].islower()}
        axes = dict(zip(kinds, np.ix_(*(np.arange(len(codes[kind])) for kind in kinds.values())), strict=True))
        holds = settled = unknown = np.zeros((), bool)
        for positive, name, terms in clause:
            true, given = value[name][place(name, terms, axes)] == positive, known[name][place(name, terms, axes)]
            holds, settled, unknown = holds | true, settled | (true & given), unknown | ~given
        total += abs(weight) * np.count_nonzero(unknown & ~settled & (holds == (weight < 0)))
    return total

"""Running `lift` on text, and comparing it with enumeration."""

import warnings

import numpy as np
import pytest
from oracles.two_variables import distribution

from mostly import Model
from mostly.language.parser import parse_query
from mostly.lifted import lift
from mostly.settings import Settings


def lifted(text, *queries, data=None, **options):
    """The answer, and its marginals by atom."""
    model = Model(text)
    with warnings.catch_warnings(action="ignore"):
        instance = model._bound.given(data).read(1)
    answer = lift(instance, [parse_query(query) for query in queries], Settings(**options))
    return answer, instance.evidence


def by_atom(answer, evidence):
    keys = [
        (name, tuple(evidence.constants.text(column[row]) for column in relation.arguments))
        for name, relation in evidence.relations.items()
        for row in np.flatnonzero(relation.target)
    ]
    return dict(zip(keys, answer.values, strict=True))


def check(text, *queries, same_as=None):
    """`same_as` is the model as the oracle can read it."""
    answer, evidence = lifted(text, *queries)
    semantics, worlds, chances, log_partition = distribution(same_as or text)
    assert answer.feasible == bool(worlds), text
    assert answer.log_partition == pytest.approx(log_partition, abs=1e-7), text
    if worlds:
        expected = {key: chances @ [world[key] for world in worlds] for key in semantics.targets}
        assert by_atom(answer, evidence) == pytest.approx(expected, abs=1e-7), text
        for query, found in zip(map(parse_query, queries), answer.queries, strict=True):
            truths = np.array([semantics.truth(query.formula, {}, world) for world in worlds])
            if query.low is not None:
                truths = (truths >= query.low - 1e-9) & (truths <= query.high + 1e-9)
            assert found == pytest.approx(chances @ truths, abs=1e-7), (text, queries)

"""Python callables as predicates, against the same values given as a table."""

import itertools
from difflib import SequenceMatcher

import numpy as np
import pandas as pd
import pytest

from mostly import Model, MostlyError

NAMES = ["anna", "ana", "bob", "007"]
DATA = {"Pair": [("anna", "ana"), ("anna", "bob"), ("007", "bob")]}
HEADER = "target Same(A, B) where Pair(A, B)\n1: !Same(A, B) ^2\n"


def similarity(one, other):
    return SequenceMatcher(None, one, other).ratio()


@pytest.mark.parametrize(
    "rule",
    [
        "2: Pair(A, B) & Alike(A, B) -> Same(A, B) ^2",
        "2: Pair(A, B) & !Alike(B, A) -> Same(A, B) ^2",
        "2: Same(A, B) = 0.5 * Alike(A, B) ^2",
        "2: Pair(A, B) & Most(X, Pair(A, X), Alike(X, A)) -> Same(A, B) ^2",
        "2: Same(A, +B) = 1 ^2 {B: Alike(A, B)}",
    ],
)
@pytest.mark.parametrize("function", [similarity, np.vectorize(similarity)])
@pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
def test_a_function_equals_its_table(rule, function):
    table = [(a, b, similarity(a, b)) for a, b in itertools.product(NAMES, NAMES)]
    computed, listed = (Model(HEADER + rule).infer(DATA | {"Alike": alike}) for alike in (function, table))
    pd.testing.assert_frame_equal(computed["Same"], listed["Same"], atol=1e-6)
    assert computed["Same"].value.max() > 0.05


def test_it_is_called_once_with_just_the_joined_rows():
    calls = []

    def alike(left, right):
        calls.append(sorted(zip(left, right, strict=True)))
        return np.full(len(left), 0.6)

    result = Model(HEADER + "1: Alike(A, B) -> Same(A, B) ^2").infer(DATA | {"Alike": alike})
    assert calls == [sorted(DATA["Pair"])]
    assert result["Same"].value.tolist() == pytest.approx([0.3] * 3)


def test_it_can_choose_targets_and_serve_boolean_marginals():
    text = "logic boolean\ntype T = 1..4\npredicate P(T)\ntarget P(X) where Even(X)\n1: Even(X) -> P(X)"
    frame = Model(text).marginals({"Even": lambda numbers: numbers.astype(int) % 2 == 0})["P"]
    assert (frame.arg1.tolist(), frame.value.round(3).tolist()) == (["2", "4"], [0.731] * 2)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"Alike": lambda a, b: 1.5}, r"3:4: the function gives Alike\(.*\) the value 1.5"),
        ({"Alike": lambda a: 1}, "failed on Alike.*TypeError"),
        ({"Alike": similarity, "Alike.targets": [("a", "b")]}, "no facts, tables or targets"),
        ({"Alike": similarity, "Same.truth": similarity}, "cannot be a function"),
    ],
)
def test_a_bad_function_is_refused(data, message):
    with pytest.raises(MostlyError, match=message):
        Model(HEADER + "1: Alike(A, B) -> Same(A, B)").infer(DATA | data)

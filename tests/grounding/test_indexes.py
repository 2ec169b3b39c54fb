"""Lookup tables against a dictionary."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mostly.grounding import indexes
from mostly.grounding.indexes import Index


@given(st.integers(0, 2**32), st.integers(1, 3), st.sampled_from([0, 1 << 30]), st.sampled_from([0, 1 << 23]))
def test_an_index_finds_what_a_dictionary_finds(seed, arity, first_code, most_cells):
    random = np.random.default_rng(seed)
    span = int(random.integers(1, 60))
    columns = list(random.integers(5, 5 + span, (arity, random.integers(1, 300)), np.int32) + np.int32(first_code))
    codes = list(random.integers(0, 10 + span, (arity, 3000), np.int32) + np.int32(first_code))
    codes[0][:2] = 0, 2**31 - 1
    rows = {}
    for row, key in enumerate(zip(*columns, strict=True)):
        rows.setdefault(key, []).append(row)
    expected = [rows.get(key, []) for key in zip(*codes, strict=True)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(indexes, "_MOST_CELLS", most_cells)
        index = Index(columns, len(columns[0]))
        assert index.find(codes, 3000).tolist() == [each[0] if each else -1 for each in expected]
        first, count = index.ranges(codes, 3000)
    assert [index.rows(np.arange(a, a + n)).tolist() for a, n in zip(first, count, strict=True)] == expected

import numpy as np
import pytest

from mostly.data.buffers import number_column, text_column
from mostly.grounding import constants
from mostly.grounding.engine import Engine

TEXTS = ["7", "007", "-1", "+1", "1073741823", "1073741824", "b", "B", "é", "\uff5e", "\U0001f600", "7.0", " 7"]


@pytest.mark.parametrize("seed", range(3))
def test_few_and_many_constants_get_the_same_codes(monkeypatch, seed):
    random = np.random.default_rng(seed)
    columns = [text_column(random.choice(TEXTS, size).tolist()) for size in (0, 3, 600, 5)]
    columns += [number_column(random.choice([7, -1, 2**30, 2**40], size)) for size in (0, 4, 600)]
    found = []
    for few, short in [(10**6, 0), (0, 0), (0, 100), (0, 10**6)]:
        monkeypatch.setattr(constants, "_FEW", few)
        monkeypatch.setattr(constants, "_SHORT", short)
        coder = constants.Constants()
        with Engine(1) as engine:
            codes = coder.encode(engine, columns[:2]) + coder.encode(engine, columns[2:])
        for column, coded in zip(columns, codes, strict=True):
            assert list(map(coder.text, coded)) == list(map(str, column.to_pylist()))
            assert list(map(str, coder.decode(coded).to_pylist())) == list(map(coder.text, coded))
        found.append([each.tolist() for each in codes])
    assert all(each == found[0] for each in found)

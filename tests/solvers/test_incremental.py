"""The incremental re-solve's proof rests on finding every row that reads an atom which it moves."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mostly.program.arrays import offsets_from, owners_from
from mostly.program.hinges import Hinges, Penalties
from mostly.program.program import Program
from mostly.solvers import incremental
from mostly.solvers.threads import Team


@given(seed=st.integers(0, 10_000), workers=st.integers(1, 3))
def test_the_neighbourhood_is_that_of_a_plain_search(seed, workers):
    rng, atoms, count = np.random.default_rng(seed), 5000, 8000
    widths = rng.choice([0, 1, 1, 2, 3], count)
    index = rng.integers(atoms, size=widths.sum(), dtype=np.int32)
    rows = Hinges(offsets_from(widths), index, np.ones(len(index)), np.zeros(count), np.zeros(count, np.int32))
    program = Program(atoms, rows, Penalties(np.ones(1), np.ones(1, bool), np.zeros(1, bool)))
    touched, row = rng.choice(index, 3), owners_from(rows.start)
    with Team(workers) as team:
        near, free = incremental._neighbourhood(program, rows.for_kernel(atoms), touched, team)
    reading = np.unique(row[free[index]])
    singles = row[np.isin(index, index[np.isin(row, reading)]) & (widths[row] == 1)]
    assert free[touched].all()
    assert near.tolist() == np.union1d(reading, singles).tolist()

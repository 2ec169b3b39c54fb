"""Making a set of conflicting hard rows small: Chinneck's deletion filter, on ever shorter runs of rows."""

from collections.abc import Callable

import numpy as np

from mostly.program.arrays import Offsets
from mostly.settings import Settings

_CHECK_ROWS = 2000  # what one check costs at least, in rows


def shrink_conflict(rows: Offsets, clash: Callable[[Offsets], bool], settings: Settings) -> Offsets:
    """Drop rows, the first first, while the others still clash. The effort is that of about 200 small checks.

    Unless that or the time runs out, no single row can be dropped from the result.
    """
    allowance = 200 * _CHECK_ROWS + 8 * len(rows)
    run = len(rows)
    while run > 1:
        run = (min(run, len(rows)) + 1) // 2
        first = 0
        while first < len(rows) and allowance > 0 and settings.seconds_left > 0:
            others = np.delete(rows, slice(first, first + run))
            allowance -= max(len(others), _CHECK_ROWS)
            if len(others) and clash(others):
                rows = others
            else:
                first += run
    return np.sort(rows)

"""The ways in which the grounder can join a rule, as changes to its thresholds."""

import pytest

from mostly.grounding import array_joins, indexes, logical, planning
from mostly.grounding.grounder import ground

BY_QUERY = [(logical, "_MOST_OVER_ARRAYS", 0), (planning, "_LARGE_SUM", 0)]
IN_BATCHES = [(array_joins, "BATCH_ROWS", 2), (indexes, "_FEWEST_LOOKUPS", 0)]
BY_HASH = [*IN_BATCHES, (indexes, "_MOST_CELLS", 0)]


def grounded_with(instance, changes, **options):
    with pytest.MonkeyPatch.context() as patch:
        for module, name, value in changes:
            patch.setattr(module, name, value)
        return ground(instance, 1, **options)

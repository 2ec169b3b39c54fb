"""The parts of a predicate's data."""

import enum


class Partition(enum.Enum):
    """Each value is the part's key in a configuration."""

    OBSERVATIONS = "observations"
    TARGETS = "targets"
    TRUTH = "truth"

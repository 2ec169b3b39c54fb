"""Exact marginals by counting, in time polynomial in the number of constants. See docs/methods/lifted.md."""

from mostly.lifted.inference import Lifted, lift
from mostly.lifted.sentences import NotLiftable

__all__ = ["Lifted", "NotLiftable", "lift"]

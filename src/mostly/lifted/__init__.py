"""Exact marginals by counting, in time polynomial in the number of constants. docs/lifted.md states the class."""

from mostly.lifted.inference import Lifted, lift
from mostly.lifted.sentences import NotLiftable

__all__ = ["Lifted", "NotLiftable", "lift"]

"""When a bound proves an answer optimal."""

from mostly.solvers.certify import allowed_gap

__all__ = ["allowed_gap"]

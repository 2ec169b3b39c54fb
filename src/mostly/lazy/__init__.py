"""Lazy grounding for the most probable world, by cutting planes (Riedel 2008). See `docs/methods/lazy-grounding.md`."""

from mostly.lazy.rounds import CuttingPlanes, solve_grounding
from mostly.lazy.rows import ground_for_map, lazy_rules, with_all_violated

__all__ = ["CuttingPlanes", "ground_for_map", "lazy_rules", "solve_grounding", "with_all_violated"]

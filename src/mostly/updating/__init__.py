"""Changing the facts of a ground problem, and regrounding only what the change touches."""

"""The ground problem, written out for other tools."""

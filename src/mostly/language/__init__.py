"""Model text to syntax tree and back, and the checks that need no data."""

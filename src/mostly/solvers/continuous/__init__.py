"""Moving through the worlds of `soft` and `fuzzy` programs along lines, to sample them or to search them.

`docs/methods/continuous-marginals.md` describes the method.
"""

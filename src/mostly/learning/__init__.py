"""Weights and quantifier thresholds from labelled data. `docs/reference/learning.md` describes the methods."""

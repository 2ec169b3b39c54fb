"""Weights and quantifier thresholds from labelled data. `docs/learning.md` describes the methods."""

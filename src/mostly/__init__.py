"""Infer unknown facts in relational data from weighted rules that can say "most" and "a few"."""

"""The scores, models and baselines of `recipes.py`."""

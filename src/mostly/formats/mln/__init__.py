"""Markov logic files in the dialects of Alchemy, Tuffy and pracmln."""

from mostly.formats.mln.loading import load_databases, load_mln, read_mln, with_weights
from mostly.formats.mln.meaning import MarkovLogic

__all__ = ["MarkovLogic", "load_databases", "load_mln", "read_mln", "with_weights"]

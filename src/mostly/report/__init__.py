"""Answers as HTML: the self-contained report, and the displays of a notebook."""

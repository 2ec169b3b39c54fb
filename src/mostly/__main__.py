"""`python -m mostly`."""

from mostly.cli import run

run()

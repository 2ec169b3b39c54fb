"""`python -m mostly`."""

from mostly.cli import main

main()

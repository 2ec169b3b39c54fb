"""The `mostly` command. It only parses arguments, calls the library and prints."""

from mostly.cli.app import main

__all__ = ["main"]

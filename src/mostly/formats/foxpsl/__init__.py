"""foxPSL programs (Magliacane, Stutz, Groth and Bernstein, 2015)."""

from mostly.formats.foxpsl.meaning import read_foxpsl
from mostly.formats.foxpsl.statements import is_foxpsl

__all__ = ["is_foxpsl", "read_foxpsl"]

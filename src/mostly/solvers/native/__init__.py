"""Kernels that Numba compiles once and that later runs load without it.

Importing Numba and waking its cache takes about half a second, longer than most solves. A `@native` kernel is kept as
object code and loaded by llvmlite alone. In return it is plainer than most Numba code:

- It takes C-contiguous arrays, named tuples of them, integers and floats.
- Its annotations give each array's element type and, through `TwoD`, its dimensions, so that it can be compiled ahead.
- It returns nothing, a float or a tuple of floats, as its annotation says.
- It allocates nothing and raises nothing. Plain Python functions that it calls are compiled into it.
- It has no inner functions, and reads helpers and constants by their bare names, so that the cache sees them change.

Whenever the object code cannot be made or loaded, the same function runs through ordinary Numba.
"""

from mostly.solvers.native.calls import native
from mostly.solvers.native.hints import prefetch
from mostly.solvers.native.signatures import FirstVariant, ThreeD, TwoD

__all__ = ["FirstVariant", "ThreeD", "TwoD", "native", "prefetch"]

"""Small programs solved exactly by branch and bound, with HiGHS."""

from mostly.solvers.mip.solver import solve_mip

__all__ = ["solve_mip"]

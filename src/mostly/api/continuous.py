"""Marginals of `soft` and `fuzzy` models."""

from dataclasses import replace

import numpy as np

from mostly.errors import MostlyError
from mostly.grounding.grounder import Grounding
from mostly.language.printer import format_formula
from mostly.settings import TOLERANCE, Settings
from mostly.solvers.context import SolveContext
from mostly.solvers.continuous.region import Unsampleable
from mostly.solvers.marginals import GroundQuery, Marginals
from mostly.solvers.methods import solve_map, solve_marginals


def continuous_marginals(grounding: Grounding, queries: list[GroundQuery], settings: Settings) -> Marginals:
    """Refuses a hard rule that the method cannot honour, unless the hard rules are infeasible anyway."""
    program = grounding.program
    try:
        return solve_marginals(grounding.instance.schema.theory.logic, program, queries, settings)
    except Unsampleable as refusal:
        if conflict := _conflict(grounding, settings):
            return Marginals.infeasible(program.atoms + len(queries), settings.method, conflict)
        example = format_formula(grounding.ground_formula(refusal.row))
        message = f"the sampler cannot honour this hard rule, as in {example}: {refusal.reason}"
        raise MostlyError(message, grounding.span_of(refusal.row), refusal.remedy) from None


def _conflict(grounding: Grounding, settings: Settings) -> tuple[int, ...]:
    """Hard rows that are proven unable to hold together, if any are."""
    program = grounding.program
    hard = np.flatnonzero(program.hard_rows)
    searching = replace(settings, method="auto", tolerance=TOLERANCE)
    found = solve_map("fuzzy", replace(program, rows=program.rows.take(hard)), SolveContext(searching))
    return tuple(hard[list(found.conflict)].tolist())

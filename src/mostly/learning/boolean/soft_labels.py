"""Labels between 0 and 1, read as probabilities. Learning maximises the expected log-likelihood of worlds so drawn."""

from dataclasses import replace

import numpy as np

from mostly.learning.examples import UNTIED, TrainingExample, entries_of
from mostly.learning.programs import stack
from mostly.program.arrays import Floats
from mostly.program.graph import SLACK
from mostly.solvers.graph import extract
from mostly.solvers.incumbent import broken_rows

_ENTRIES = 2e6  # in all the copies together
_COPIES = 4, 1000
_LATENT_COPIES = 20  # each copy's latent atoms need inference of their own


def drawn_copies(example: TrainingExample, seed: int) -> tuple[TrainingExample, int]:
    """Copies of the example side by side, with labels of 0 and 1, and how many they are.

    The draws are stratified: of n copies, a label p is 1 in n * p, rounded up or down. Atoms that hard rules tie, and
    those of one sum, share their random number.
    """
    labels = np.nan_to_num(example.labels)
    soft = np.flatnonzero((labels > 0) & (labels < 1))
    if not len(soft):
        return example, 1
    copies = int(np.clip(_ENTRIES / (1 + entries_of(example.program)), *_COPIES))
    if not example.labelled.all():
        copies = min(copies, _LATENT_COPIES)
    random = np.random.default_rng(seed)
    units, unit = np.unique(example.ties["unit"][soft], return_inverse=True)
    strata = random.permuted(np.tile(np.arange(copies), (len(units), 1)), axis=1)
    uniform = ((strata + random.random((len(units), 1))) / copies)[unit].T
    low = _before_in_sum(labels[soft], example.ties[soft])
    drawn = np.tile(example.labels, (copies, 1))
    drawn[:, soft] = (low <= uniform) & (uniform < low + labels[soft])
    whole = stack([replace(example, labels=row) for row in drawn])
    # Where other hard rules forbid what was drawn, the atoms that were drawn for them become latent.
    forbidden = extract(whole.program, broken_rows(whole.program, np.nan_to_num(whole.labels), SLACK)).atoms
    whole.labels[forbidden[np.isin(forbidden % example.program.atoms, soft)]] = np.nan
    return whole, copies


def _before_in_sum(labels: Floats, ties: np.ndarray) -> Floats:
    """The total of the earlier labels of the same sum; 0 for an atom in no sum."""
    order = np.argsort(ties["group"], kind="stable")
    running = np.cumsum(labels[order]) - labels[order]
    before = np.empty(len(labels))
    before[order] = running - running[np.searchsorted(ties["group"][order], ties["group"][order])]
    return np.where(ties["sum"] == UNTIED, 0.0, before)

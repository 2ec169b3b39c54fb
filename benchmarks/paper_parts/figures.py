"""The paper's Figures 3, 4 and 5: thresholds by rounds, convergence, and learned weights."""

from argparse import Namespace
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from processes import print_header, print_row

from mostly.evaluation.running import map_folds
from mostly.learning.metrics import ranking_metrics
from mostly.program.arrays import Floats
from mostly.settings import Settings
from mostly.solvers.context import SolveContext
from mostly.solvers.soft import solve_soft
from mostly.solvers.soft.rounds import Rounds
from paper_parts import tasks
from paper_parts.tables import CURVES
from paper_parts.trials import Trial, trials

RAMPS = list(combinations((0, 0.25, 0.5, 0.75, 1), 2))
ROUNDS, LONG_RUN = 10, 50
METHOD = "perceptron"


def figures(options: Namespace) -> None:
    """Weights are learned once for each ramp and fold, by the paper's learner with one round."""
    folds = trials(tasks.PAPER, tasks.epinions(options.data), "Trusts", tunable=True)
    options.plots.mkdir(parents=True, exist_ok=True)
    curves = np.array([map_folds(partial(_by_round, ramp), folds, Settings(rounds=1)) for ramp in RAMPS]).mean(axis=1)
    print_header("AUC by rounds", *map(str, range(1, ROUNDS + 1)))
    for ramp, curve in zip(RAMPS, curves, strict=True):
        print_row(f"ramp{ramp}", *(f"{auc:.3f}" for auc in curve[:, -1]))
    _plot_thresholds(curves, options.plots / "thresholds.png")

    weights, objectives = map(np.array, zip(*map_folds(_long_run, folds, Settings(rounds=1)), strict=True))
    print()
    print_header("Round", "1", "2", "5", "10", "50")
    print_row("Mean objective", *(f"{objectives[:, number - 1].mean():.1f}" for number in (1, 2, 5, 10, 50)))
    print()
    print_header("Rule", *map(str, range(1, weights.shape[1] + 1)))
    print_row("Mean weight", *(f"{weight:.2f}" for weight in weights.mean(axis=0)))
    _plot_learning(objectives, weights, options.plots / "learning.png")


def _padded(values: list, count: int) -> Floats:
    """The rounds stop once one would only repeat the last."""
    return np.array(values + values[-1:] * (count - len(values)))


def _by_round(ramp: tuple[float, float], trial: Trial, settings: Settings) -> Floats:
    program = trial.with_ramp(ramp).learned(METHOD, settings)
    answers = (found.values[trial.atoms].round(6) for _, found in Rounds(program, SolveContext(settings), ROUNDS))
    scores = (ranking_metrics(trial.labels.value, values) for values in answers)
    return _padded([[each[name] for name in CURVES] for each in scores], ROUNDS)


def _long_run(trial: Trial, settings: Settings) -> tuple[Floats, Floats]:
    program = trial.learned(METHOD, settings)
    history = solve_soft(program, SolveContext(Settings(rounds=LONG_RUN, threads=settings.threads))).history
    return program.penalties.weight, _padded([objective for _, objective, _, _ in history], LONG_RUN)


def _plot_thresholds(curves: Floats, path: Path) -> None:
    figure = Figure((10, 3), layout="constrained")
    for axes, title, lines in zip(figure.subplots(1, 3), ("PR+", "PR-", "AUC"), curves.T, strict=True):
        drawn = axes.plot(range(1, ROUNDS + 1), lines)
        axes.set(title=title, xlabel="rounds")
    figure.legend(drawn, [f"ramp{ramp}" for ramp in RAMPS], loc="outside right center", frameon=False)
    figure.savefig(path, dpi=80)


def _plot_learning(objectives: Floats, weights: Floats, path: Path) -> None:
    figure = Figure((10, 3), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(range(1, LONG_RUN + 1), objectives.T)
    left.set(title="Objective in each fold", xlabel="round")
    rules, mean = range(1, weights.shape[1] + 1), weights.mean(axis=0)
    right.bar(rules, mean, yerr=np.abs([weights.min(axis=0), weights.max(axis=0)] - mean))
    right.set(title="Learned weights: mean and range", xlabel="rule", xticks=rules)
    figure.savefig(path, dpi=80)

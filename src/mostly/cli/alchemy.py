"""`mostly alchemy infer` and `mostly alchemy learnwts`: Alchemy's command lines and result files."""

from pathlib import Path
from typing import TYPE_CHECKING

import typer

from mostly import progress
from mostly.cli.alchemy_flags import INFER, LEARNWTS, Flags
from mostly.cli.running import exit_if_broken
from mostly.cli.terminal import reporting
from mostly.errors import MostlyError
from mostly.learning.options import Options
from mostly.settings import SEED, STANDARD_ERROR, TOLERANCE, Settings

if TYPE_CHECKING:
    from mostly.formats.mln import MarkovLogic

app = typer.Typer(help="Run Alchemy's infer and learnwts command lines.", no_args_is_help=True, rich_markup_mode=None)

# `-h` would swallow the h of any flag that has one.
_RAW = {"ignore_unknown_options": True, "allow_extra_args": True, "help_option_names": ["--help"]}
_MARGINALS = {"ms": "auto", "bp": "auto", "p": "gibbs", "simtp": "tempering"}
_LEARNERS = {"d": ("likelihood", "dNumIter", 2.0), "g": ("pseudolikelihood", "gMaxIter", 100.0)}
"""The method, the flag that limits its steps, and the prior's standard deviation."""


@app.command(context_settings=_RAW, options_metavar="FLAGS", no_args_is_help=True)
def infer(context: typer.Context) -> None:
    """Infer, and write Alchemy's result file.

    \b
    -i MODEL,...  -e EVIDENCE,...  -r RESULTS
    -q PREDICATE,... or ATOM,...   -f FILE,...   what to infer
    -ow PREDICATE,...  -cw PREDICATE,...         open and close predicates
    -m, -a         the most probable world: its true atoms, or all with 0 or 1
    -ms, -bp       marginals by the best method that applies (the default)
    -p, -simtp     marginals by Gibbs sampling, or by tempering
    -maxSteps N    sweeps of each chain    -maxSeconds S    -seed N
    """
    from mostly.api.bound import BoundModel
    from mostly.api.grounded import infer as solve
    from mostly.api.marginals import marginals_of
    from mostly.data.writing import check_file, write_text
    from mostly.formats.mln import load_mln
    from mostly.formats.mln.results import format_results

    with reporting(quiet=False):
        flags = Flags(context.args, INFER)
        mode = flags.one_of(("m", "a", *_MARGINALS), "ms")
        out = Path(flags.text("r", "the result file"))
        settings = Settings(
            method=_MARGINALS.get(mode, "auto"),
            tolerance=STANDARD_ERROR if mode in _MARGINALS else TOLERANCE,
            samples=flags.count("maxSteps") if mode in _MARGINALS else None,
            time_limit=flags.limit("maxSeconds"),
            seed=flags.count("seed") or SEED,
        )
        if mode not in _MARGINALS:
            flags.warn_of_idle(["maxSteps"], mode)
        if not (flags.items("q") or flags.items("f")):
            raise MostlyError(
                "there is no query", remedy="Name predicates or atoms with -q, or a file of them with -f."
            )
        loaded = load_mln(
            flags.items("i", "the model"),
            flags.items("e"),
            query=[",".join(flags.items("q"))],
            query_paths=flags.items("f"),
            open=flags.items("ow"),
            closed=flags.items("cw"),
            dialect="alchemy",
        )
        check_file(out, inputs=loaded.paths)
        model = BoundModel.of(loaded)
        with settings.enforced():
            result = (
                marginals_of(model, (), settings) if mode in _MARGINALS else solve(model, settings, explained=False)
            )
    exit_if_broken(result, TOLERANCE)
    tables = {name: result.to_arrow(name) for name in result}
    write_text(out, format_results(loaded, tables, "true" if mode == "m" else "values"), inputs=loaded.paths)
    print(f"{result.status}, by {result.method}; written to {out}")


@app.command(context_settings=_RAW, options_metavar="FLAGS", no_args_is_help=True)
def learnwts(context: typer.Context) -> None:
    """Learn weights, and write Alchemy's learned model.

    \b
    -i MODEL,...  -t EVIDENCE,...  -o LEARNED
    -d             likelihood of the predicates in -ne PREDICATE,... (the default)
    -g             pseudo-likelihood of those, or without -ne of all
    -multipleDatabases   each file of -t is a world of its own
    -withEM              unlisted atoms of the predicted predicates are unknown
    -noAddUnitClauses    do not add a formula of one atom for each predicate
    -noPrior  -priorMean M  -priorStdDev S
    -dNumIter N  -gMaxIter N  -dMaxSec S  -dMaxMin M  -dMaxHour H  -seed N
    """
    from mostly.api.markov_files import learn_from_databases
    from mostly.data.writing import check_file, write_text
    from mostly.formats.mln.results import format_learned

    with reporting(quiet=False):
        flags = Flags(context.args, LEARNWTS)
        mode = flags.one_of(tuple(_LEARNERS), "d")
        out = Path(flags.text("o", "the file for the learned model"))
        limits = (
            unit * (flags.limit(name) or 0) for name, unit in (("dMaxSec", 1), ("dMaxMin", 60), ("dMaxHour", 3600))
        )
        settings = Settings(time_limit=sum(limits) or None, seed=flags.count("seed") or SEED)
        options = _learning_options(flags, mode)
        databases = _training_data(flags, mode)
        inputs = {path for each in databases for path in each.paths}
        check_file(out, inputs=inputs)
        with settings.enforced():
            learned = learn_from_databases(databases, flags.number("priorMean") or 0.0, options, settings)
        if not learned.finished:
            progress.notice("The time limit ended the learning early.")
    write_text(out, format_learned(databases[0], learned.parameters.weights.tolist()), inputs=inputs)
    print(f"{learned.method} of {learned.labels:,} atoms; written to {out}")


def _learning_options(flags: Flags, mode: str) -> Options:
    method, steps, deviation = _LEARNERS[mode]
    flags.warn_of_idle([name for _, name, _ in _LEARNERS.values() if name != steps], mode)
    if "noPrior" in flags:
        flags.warn_of_idle(["priorStdDev"], "noPrior")
    given = flags.number("priorStdDev")
    if given is not None and given < 1e-100:
        raise MostlyError(f"-priorStdDev cannot be {given:g}", remedy="Give a positive number, or -noPrior.")
    strength = 0.0 if "noPrior" in flags else (given or deviation) ** -2
    return Options(method=method, regularisation=strength, steps=flags.count(steps))


def _training_data(flags: Flags, mode: str) -> list["MarkovLogic"]:
    from mostly.formats.mln import load_databases
    from mostly.formats.mln.dialects import read_programs
    from mostly.formats.mln.queries import may_be_open

    models = flags.items("i", "the model")
    predicted = flags.items("ne", "the predicates to predict" if mode == "d" else None)
    return load_databases(
        models,
        flags.items("t", "the training evidence"),
        query=predicted or may_be_open(read_programs([Path(each) for each in models], "alchemy")[0]),
        dialect="alchemy",
        learning=True,
        unit_clauses="noAddUnitClauses" not in flags,
        latent="withEM" in flags,
        separate="multipleDatabases" in flags,
    )

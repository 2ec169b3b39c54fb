"""The tables of docs/paper.md."""

import json
import tempfile
from argparse import Namespace
from pathlib import Path

from processes import MOSTLY, print_header, print_row, run

import mostly
from mostly.evaluation.summary import means, paired_tests
from mostly.learning.methods import METHODS
from mostly.learning.metrics import Metrics
from paper_parts import tasks
from paper_parts.trials import scores, trials

CURVES = ("pr_plus", "pr_minus", "auc")


def cells(metrics: Metrics, names: tuple[str, ...] = CURVES) -> list[str]:
    return [f"{metrics[name]:.3f}" for name in names]


def commands(options: Namespace) -> None:
    """Whole processes of `mostly evaluate --folds 8 --learn`, with no other option."""
    epinions = tasks.epinions(options.data)
    print_header("Model", "Data", "PR+", "PR-", "AUC", "Seconds")
    for name, text, source, tables in (
        ("PSL, 20 rules", tasks.balance(), "Epinions", epinions),
        ("PSL^Q, 14 rules", tasks.PAPER, "Epinions", epinions),
        ("reputation", tasks.REPUTATION, "Epinions", epinions),
        ("reputation", tasks.REPUTATION, "Bitcoin OTC", tasks.bitcoin(options.data)),
    ):
        with tempfile.TemporaryDirectory() as folder:
            (model := Path(folder, "model.mostly")).write_text(text, encoding="utf-8")
            for predicate, table in tables.items():
                table.to_csv(Path(folder, f"{predicate}.csv"), index=False, header=False)
            done = run([MOSTLY, "evaluate", model, "--data", folder, "--folds", 8, "--learn", "--json"])
        print_row(name, source, *cells(json.loads(done.output)["metrics"]), f"{done.seconds:.1f}")


def table3(options: Namespace) -> None:
    data = tasks.epinions(options.data)
    plain, quantified = (trials(text, data, "Trusts") for text in (tasks.balance(), tasks.PAPER))
    print_header("Learner", "Model", "PR+", "PR-", "AUC", "p of the AUC against PSL")
    for method in METHODS["soft"]:
        (baseline,) = scores(plain, method)
        print_row(method, "PSL", *cells(means(baseline)), "")
        for rounds, found in zip((1, 10), scores(quantified, method, (1, 10)), strict=True):
            p = paired_tests(found, baseline)["auc"]["p"]
            print_row(method, f"PSL^Q, k = {rounds}", *cells(means(found)), f"{p:.3f}")


def profiling(options: Namespace) -> None:
    """The paper's Table 9: ten folds, unit weights."""
    names = (*CURVES, "accuracy")
    print_header("Data", "Model", "PR+", "PR-", "AUC", "Accuracy")
    for source, data in tasks.profiles(options.data).items():
        for ramp in (None, (0, 0.25), (0, 0.5)):
            found = mostly.Model(tasks.homophily(ramp)).evaluate(data, predicate="Has", folds=10, method="local")
            print_row(source, f"PSL^Q, ramp{ramp}" if ramp else "PSL", *cells(found.metrics, names))


def citations(options: Namespace) -> None:
    names = ("categorical_accuracy", "reciprocal_rank")
    print_header("Rules", "Accuracy", "Reciprocal rank")
    for name, pairwise, quantified in (("each citation", True, False), ("most citations", False, True)):
        model = mostly.Model(tasks.topics(pairwise=pairwise, quantified=quantified))
        print_row(name, *cells(model.evaluate(tasks.cora(options.data), folds=4, method="local").metrics, names))


def methods(options: Namespace) -> None:
    """The learners on the other tasks, in four folds."""
    twitch = tasks.profiles(options.data)["Twitch, young account"]
    priors = "\n1: Friend(A, B) -> Has(A) ^2\n1: !Has(A) ^2"
    print_header("Task", "Metric", *METHODS["soft"])
    for name, text, data, predicate, metric in (
        ("Twitch, young account", tasks.homophily(None) + priors, twitch, "Has", "auc"),
        (
            "Cora",
            tasks.topics(pairwise=True, quantified=False),
            tasks.cora(options.data),
            "Topic",
            "categorical_accuracy",
        ),
    ):
        folds = trials(text, data, predicate, 4)
        print_row(name, metric, *(f"{means(*scores(folds, method))[metric]:.3f}" for method in METHODS["soft"]))

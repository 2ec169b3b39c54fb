"""Seeded random models, run by the real pslpython and by this project.

The models keep clear of the defects of Java PSL that docs/reference/compatibility.md lists.
"""

import itertools
import json
import re
import shutil
import subprocess
import sys
from collections import Counter, defaultdict
from importlib.util import find_spec
from pathlib import Path
from random import Random

import numpy as np
import pytest

from mostly.compat.pslpython import runtime
from mostly.errors import BrokenRules
from mostly.formats.javapsl.config import config_from_dict
from mostly.language.printer import format_rule

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not (find_spec("pslpython") and shutil.which("java")), reason="needs pslpython and Java"),
    pytest.mark.filterwarnings("ignore::mostly.MostlyWarning"),
]

# P, G and E are closed. Every atom of Q, R and N is listed, but only some of S. N and M have integer arguments.
CLAUSES = [
    "!Q(X)",
    "~~~R(X, Y)",
    "P(X) -> Q(X)",
    "P(X) && E(X, Y) >> R(X, Y)",
    "Q(Y) <- Q(X) & E(X, Y)",
    "R(X, Y) || R(Y, X) << S(X, Y) & (X != Y)",
    "R(X, Y) & R(Y, Z) & (X - Z) -> R(X, Z)",
    "Q(X) & Q(Y) -> R(X, Y)",
    "Q(X) & !G(X) -> !R(X, X)",
    "S(X, Y) & !Q(Y) -> G(X) | P(Y)",
    "!S(X, Y) | !P(X) | Q(Y)",
    "R(X, Y) & (X % Y) -> Q(X)",
    "R(X, Y) & X ~= 'a' -> (X == Y) | !Q(Y)",
    "E(X, Y) & !(X ^ Y) -> R(Y, 'b')",
    "P(X) & G(X) & P(X) -> Q(X)",
    '(E("a", Y) & P(Y)) -> (Q(Y) | Q("c"))',
    "M(A, B) & N(A) & (A % B) -> N(B)",
    "N(A) & (A != '9') -> !N('10')",
]
SUMS = [
    "Q(X) = {v}",
    "N(A) >= {v}",
    "Q('a') + Q('b') <= {c}",
    "Q(X) = {c} * P(X)",
    "{c} Q(X) + R(X, Y) / 2 >= E(X, Y)",
    "1 - Q(X) <= S(X, Y)",
    "-1 * Q(X) + {c} * R(X, X) <= {v}",
    "R(X, Y) - R(Y, X) + (X != Y) = 0",
    "R(X, +Y) = 1",
    "S(+X, Y) <= Q(Y)",
    "S(+X, +Y) / |X| >= {v}",
    "E(X, +Y) / |Y| = Q(X)",
    "E(X, +Y) / @Max[1, |Y|] <= Q(X) ; {{Y: G(Y)}}",
    "R(X, +Y) / @Max(1, |Y|) >= Q(X) ; {{Y: E(X, Y) & !G(Y)}}",
    "@Min[2, |Y|] * Q(X) <= R(X, +Y) + P(X) ; {{Y: (X != Y)}}",
    "R(+X, +Y) + Q('a') <= (1 + {c}) * 2 ; {{X: P(X)}} {{Y: G(Y)}}",
    "Q(+X) + S(A, +B) >= |B| + 1",
]
FORMS = CLAUSES + SUMS
MODELS = len(FORMS)
IN_JAVA = """
import json, sys
from pslpython import runtime
jvm = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
answers = [[call(config, jvm_options=jvm) for call in (runtime.ground, runtime.run)] for config in json.load(sys.stdin)]
json.dump(answers, open(sys.argv[1], "w"))
"""
OPTIONS = {"runtime.log.level": "OFF", "runtime.inference.output.results": False, "parallel.numthreads": 1}


def random_rule(form, kind, random):
    body, _, filters = form.format(v=random.choice([0.2, 0.5, 0.7]), c=random.choice([0.5, 1.5, 2])).partition(";")
    weight = random.choice(["0.3", "1", "2.5", "10", "5e-2"])
    return [f"{weight}: {body}{filters}", f"{weight}: {body} ^2{filters}", f"{body} .{filters}"][kind]


def forms_of(seed):
    """Over all seeds, each form comes once linear, once squared and once hard."""
    return [FORMS[(seed + step) % len(FORMS)] for step in (0, 11, 19)]


def random_config(seed):
    random = Random(seed)
    rules = [random_rule(form, kind, random) for kind, form in enumerate(forms_of(seed))]

    def predicate(constants, arity, listed, unknown):
        described = {"types": ["UniqueIntID" if 9 in constants else "UniqueStringID"] * arity}
        described |= {"observations": [], "targets": []}
        for number, row in enumerate(itertools.product(constants, repeat=arity)):
            if number == 0 or random.random() < listed:
                target = unknown and (number == 0 or random.random() < unknown)
                value = random.choice([0.0, 0.2, 0.6, 0.9, 1.0, 1.0])
                described["targets" if target else "observations"].append([*map(str, row), value])
        return {key: value for key, value in described.items() if value}

    shapes = {
        "P": (1, 0.8, 0),
        "G": (1, 0.6, 0),
        "E": (2, 0.6, 0),
        "Q": (1, 1, 0.8),
        "R": (2, 1, 0.8),
        "S": (2, 0.6, 0.7),
    }
    predicates = {name: predicate(["a", "b", "c"], *shape) for name, shape in shapes.items()}
    predicates |= {"N": predicate([9, 10, 2], 1, 1, 0.8), "M": predicate([9, 10, 2], 2, 0.7, 0)}
    return {"options": OPTIONS, "rules": rules, "predicates": predicates}


def as_saved(config):
    """With the rules as a learned-model file spells them."""
    return config | {"rules": [format_rule(rule) for rule in config_from_dict(config, Path()).rules("infer")]}


def scored_config(**options):
    random = Random(0)
    atoms = [[f"e{entity}", category] for entity in range(8) for category in "xyz"]
    scores = random.sample([n / 50 + 0.01 for n in range(50)], len(atoms))
    truth = [[*atom, random.choice([0, 0.5, 0.8, 1, 1])] for atom in atoms[1:-2]]
    evaluators = ["ContinuousEvaluator", "DiscreteEvaluator", "AUCEvaluator", "CategoricalEvaluator"]
    known = [[*atom, score] for atom, score in zip(atoms, scores, strict=True)]
    return {
        "options": OPTIONS | {"admmreasoner.epsilonrel": 1e-6, "admmreasoner.epsilonabs": 1e-7} | options,
        "rules": ["4: R(X, Y) = E(X, Y) ^2", "0.002: E(X, Y) & (Y != 'x') -> !R(X, Y)", "R('e1', +Y) <= 2.9 ."],
        "predicates": {
            "E/2": {"observations": known},
            "R/2": {"observations": known[:3], "targets": atoms[3:], "truth": truth, "evaluations": evaluators},
        },
    }


SCORED = [
    scored_config(**{"aucevaluator.threshold": 0.6}),  # No truth value may equal this one.
    scored_config(**{"eval.includeobs": True, "discreteevaluator.threshold": 0.7, "aucevaluator.threshold": 0.3}),
    scored_config(
        **{"eval.closetruth": True, "aucevaluator.threshold": 0.9, "categoricalevaluator.categoryindexes": "0"}
    ),
]


def listing_config(path):
    name = "runtime.inference.output.groundrules"
    return scored_config(**{name: True, f"{name}.path": str(path)})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("java")


@pytest.fixture(scope="module")
def java(folder):
    """The ground program and the answer for each configuration, from one JVM."""
    configs = [as_saved(random_config(seed)) if seed % 2 else random_config(seed) for seed in range(MODELS)]
    configs += [*SCORED, listing_config(folder / "java.txt")]
    command = [sys.executable, "-c", IN_JAVA, folder / "answers.json"]
    subprocess.run(command, input=json.dumps(configs), text=True, check=True, cwd=folder)
    return json.loads((folder / "answers.json").read_text())


def name_of(atom):
    return atom["predicate"], *atom["arguments"]


def hinges(program):
    """Each ground rule as its rule, weight, and `offset + sum(slopes * targets)`, which is broken above 0."""
    for rule in program["groundRules"]:
        pairs = ((c, program["atoms"][str(n)]) for c, n in zip(rule["coefficients"], rule["atoms"], strict=True))
        terms = [(c, atom) for c, atom in pairs if atom["predicate"][0] != "#"]  # A comparison only selects.
        constant = 1 - sum(c < 0 for c, _ in terms) if rule["operator"] == "|" else rule["constant"]
        for sign in {"|": [-1], ">=": [-1], "<=": [1], "=": [1, -1]}[rule["operator"]]:
            slopes = defaultdict(float)
            for c, atom in terms:
                slopes[name_of(atom)] += 0 if atom["observed"] else sign * c
            offset = sign * (sum(c * atom["value"] for c, atom in terms if atom["observed"]) - constant)
            yield rule["ruleIndex"], rule["weight"], offset, {name: c for name, c in slopes.items() if abs(c) > 1e-6}


def breakable(program):
    return Counter(
        (index, round(weight, 4), round(offset, 4) + 0.0, frozenset((name, round(c, 4)) for name, c in slopes.items()))
        for index, weight, offset, slopes in hinges(program)
        if slopes and offset + sum(max(c, 0) for c in slopes.values()) > 1e-6
    )


def score(program, rules, values):
    objective = violation = 0.0
    for index, weight, offset, slopes in hinges(program):
        distance = max(0, offset + sum(c * values[name] for name, c in slopes.items())) if slopes else 0
        if weight < 0:
            violation = max(violation, distance)
        else:
            objective += weight * distance ** (1 + ("^2" in rules[index]))
    return objective, violation


def is_feasible(program):
    from scipy.optimize import linprog

    hard = [(offset, slopes) for _, weight, offset, slopes in hinges(program) if weight < 0 and slopes]
    names = sorted({name for _, slopes in hard for name in slopes})
    matrix = [[slopes.get(name, 0) for name in names] for _, slopes in hard]
    return linprog(np.zeros(len(names)), matrix, [1e-6 - offset for offset, _ in hard], bounds=(0, 1)).success


def values_of(answer):
    return {name_of(atom): atom["value"] for atom in answer["atoms"]}


@pytest.mark.parametrize("seed", range(MODELS))
def test_the_ground_rules_match_and_our_objective_is_never_worse(java, seed):
    config, (program, answer) = random_config(seed), java[seed]
    assert breakable(runtime.ground(config)) == breakable(program), config
    try:
        ours = values_of(runtime.run(config))
    except BrokenRules:
        assert not is_feasible(program)
        return
    assert ours.keys() == values_of(answer).keys()
    objective, violation = score(program, config["rules"], ours)
    theirs, their_violation = score(program, config["rules"], values_of(answer))
    # Java PSL may break a hard rule by 0.005, which is worth at most that times the slope of the whole objective.
    slope = sum(2 * weight * sum(map(abs, slopes.values())) for _, weight, _, slopes in hinges(program) if weight > 0)
    assert violation <= 1.1e-4
    assert objective <= theirs * (1 + 2e-4) + 1e-5 + their_violation * slope, config


def test_every_form_has_ground_rules_to_compare(java):
    compared = {forms_of(seed)[index] for seed in range(MODELS) for index, *_ in breakable(java[seed][0])}
    assert compared == set(FORMS)


@pytest.mark.parametrize("number", range(len(SCORED)))
def test_the_evaluation_lines_match(java, number):
    def parts(line):
        line = line.partition(", Negative Class AUPRC")[0]  # Java PSL ranks that class the wrong way round.
        return re.sub(r"\d\.\d{6}", "", line), list(map(float, re.findall(r"\d\.\d{6}", line)))

    ours, theirs = runtime.run(SCORED[number])["evaluations"], java[MODELS + number][1]["evaluations"]
    assert len(ours) == len(theirs) == 4
    for (text, figures), (their_text, their_figures) in zip(map(parts, ours), map(parts, theirs), strict=True):
        assert (text, figures) == (their_text, pytest.approx(their_figures, abs=1e-3))


def test_the_listing_has_the_same_lines(java, folder):
    def lines(name):
        """Java PSL has an order of its own for the terms."""
        rows = (line.split("\t") for line in (folder / name).read_text().splitlines()[1:])
        return Counter(
            (w if w == "." else float(w), s, *sorted(re.split(r" [|+] |^\( | \)$| (?=[<>]?=)", r))) for w, s, r in rows
        )

    runtime.run(listing_config(folder / "ours.txt"))
    assert (folder / "ours.txt").read_text().startswith((folder / "java.txt").read_text().partition("\n")[0])
    assert lines("ours.txt") == lines("java.txt") and len(lines("ours.txt")) > 50

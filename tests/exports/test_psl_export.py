"""A soft model, written for Java PSL, keeps its objective: as read back here, and as Java PSL grounds it."""

import json
import shutil
import subprocess
import sys
from functools import cache
from importlib.util import find_spec
from random import Random

import numpy as np
import pytest
from oracles.models import random_model
from oracles.peer_files import atom_names, grounded

from mostly import MostlyError
from mostly.exports.psl import to_psl
from mostly.formats.loaded import Conventions, Loaded
from mostly.formats.reading import read_model
from mostly.language.parser import parse
from mostly.solvers.graph import score

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
HEAD = """type T = {"a", "b", "c"}
predicate P(T)
predicate Q(T, T)
predicate G(T)
predicate H(T)
target P(X), Q(X, Y)
fact G("a")
fact G("b") = 0.5
fact H("b")
fact H("c")
"""
TRAPS = [
    "1: 0.2 + 0.5 * P(X) <= Q(X, X) / 2 + 0.1\n2: 1 - 0.5 * P(X) = 0.7 ^2",
    "2 * P(X) <= 1 .\n3: -2 * Q(X, Y) >= -1 ^2",
    "1: 2 * P(X) - P(Y) >= 0.7\n1: Q(X, Y) - Q(Y, X) + P(X) <= 0.2",
    "1: P(X) + P(X) = 0.7\n1: G(X) & G(X) -> P(X)",
    "1: Q(X, +Y) = 1 {Y: G(Y) | H(Y)}\n2: Q(X, +Y) / |Y| <= P(X) ^2 {Y: !(G(Y) & H(Y))}",
    '1: P(X)\n2: P(X) | Q(X, Y) ^2\n1e-7: !P("a")\n1: G(X) -> Q(X, Y) | (X == Y)',
    "1: G(X) -> P(X)\n2: G(X) -> P(X)\n1: G(X) & @Mean[G] -> Q(X, X) | 0.25",
    "1: P(X) -> exists Y: Q(X, Y) ^2\npredicate V(T, T) symmetric functional\ntarget V(X, Y)",
    "target Rain\n1: G(X) -> Rain\n1: !Rain ^2\n1: P(_x) & P(é) & (_x % é) -> Q(_x, é)",
    'type D = 8..10\npredicate On(D)\ntarget On(D)\n1: On(A) & On(9) -> P("a")\n'
    '1: On(A) & On(B) & (A % B) & (B != 10) -> P("b")',
]
GROUND_IN_JAVA = """
import json, sys
from pslpython.runtime import ground
for path in sys.argv[1:]:
    config = json.load(open(path))
    config["options"] |= {"runtime.log.level": "OFF", "inference.normalize": False}
    json.dump(ground(config), open(path + ".ground", "w"))
"""


@cache
def original(text):
    """Java PSL passes over a hard rule that the observations alone break."""
    return grounded(Loaded(parse(text), conventions=Conventions(drops_broken_constraints=True)))


def assert_same_scores(text, names, other_score):
    """Up to a constant, at random points; the largest violation may be scaled."""
    grounding, differences = original(text), []
    for seed in range(6):
        values = np.random.default_rng(seed).random(grounding.program.atoms) ** (seed - 1 if seed > 1 else 0.5)
        world = {name.upper(): value for name, value in zip(atom_names(grounding), values, strict=True)}
        ours = score(grounding.program, values)
        theirs = other_score(np.array([world[name.upper().removesuffix("(IT)")] for name in names]))
        assert (ours[1] > 1e-6) == (theirs[1] > 1e-6), text
        differences.append(ours[0] - theirs[0])
    assert np.ptp(differences) < 1e-5, text


def exported(folder):
    """The traps, and the random models that can be written, each with its configuration."""
    texts = [HEAD + trap for trap in TRAPS]
    texts += [random_model(Random(seed), "soft", ["clause", "arithmetic"], rules=2) for seed in range(6)]
    for number, text in enumerate(texts):
        try:
            yield text, to_psl(parse(text)).write(folder / f"{number}.psl", inputs=())
        except MostlyError as error:
            assert number >= len(TRAPS) and "cannot express" in error.message and error.span, text


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    found = list(exported(tmp_path_factory.mktemp("psl")))
    assert len(found) > len(TRAPS) + 2
    return found


def test_the_configuration_reads_back_with_the_same_objective(models):
    for text, (rules, config) in models:
        assert read_model(rules).theory.rules == read_model(config).theory.rules, text
        back = grounded(read_model(config))
        assert_same_scores(text, atom_names(back), lambda values, back=back: score(back.program, values))


@pytest.mark.slow
@pytest.mark.skipif(not (find_spec("pslpython") and shutil.which("java")), reason="needs pslpython and Java")
def test_java_psl_grounds_it_to_the_same_objective(models):
    # Java PSL keeps its predicates for the whole process, so models that use one name in two ways run apart.
    for group in (models[: len(TRAPS)], models[len(TRAPS) :]):
        subprocess.run([sys.executable, "-c", GROUND_IN_JAVA, *(str(paths[1]) for _, paths in group)], check=True)
    for text, (_, config) in models:
        program = json.loads(config.with_suffix(".json.ground").read_text())
        rules = json.loads(config.read_text())["rules"]
        unknown = {key: atom for key, atom in program["atoms"].items() if not atom["observed"]}
        names = [f"{atom['predicate']}({','.join(atom['arguments'])})" for atom in unknown.values()]
        assert_same_scores(text, names, java_score(program, rules, list(unknown)))


def java_score(program, rules, unknown):
    def score(values):
        world = {key: atom["value"] for key, atom in program["atoms"].items()} | dict(zip(unknown, values, strict=True))
        objective = violation = 0.0
        for rule in program["groundRules"]:
            pairs = zip(rule["coefficients"], map(str, rule["atoms"]), strict=True)
            # A comparison is listed as an atom, but only selects the groundings.
            terms = [(c, world[atom]) for c, atom in pairs if program["atoms"][atom]["predicate"][0] != "#"]
            level = sum(c * value for c, value in terms) - rule["constant"]
            clause = 1 - sum(value if c > 0 else 1 - value for c, value in terms)
            distance = max(0, {"|": clause, "<=": level, ">=": -level, "=": abs(level)}[rule["operator"]])
            text = rules[rule["ruleIndex"]]
            if " ." in text:
                violation = max(violation, distance)
            else:
                objective += rule["weight"] * distance ** (1 + ("^2" in text))
        return objective, violation

    return score


def test_rules_without_data_are_one_file():
    export = to_psl(parse('2: Knows(A, B) & Likes(A, "it\'s") -> Likes(B, "a\\\\b") ^2\n1: Likes(A, B)'))
    assert export.text == "2: Knows(A, B) & Likes(A, 'it\\'s') -> Likes(B, 'a\\\\b') ^2\n1: Likes(A, B) >= 1\n"
    assert not export.companions


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("1: Most(Y, G(Y), Q(X, Y)) -> P(X)", "a soft quantifier"),
        ("1: P(X) -> exists Y: G(Y)", "this exists"),
        ('1: On(A) & (A % 2) & (A == 1) -> P("a")\ntype D = 1..3\npredicate On(D)', "== with a constant"),
        ("1: P(X) | G(X)", "a rule of this form that concludes G"),
        ("1: P(+X) <= P(Y)", "a weighted sum in which one atom of P may have both signs"),
    ],
)
def test_what_java_psl_cannot_say_is_refused_at_its_place(rule, message):
    with pytest.raises(MostlyError, match=f":11:.*Java PSL cannot express {message}"):
        to_psl(parse(HEAD + rule))

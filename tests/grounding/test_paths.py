"""Quantifiers over paths, summed by matrix products, against nested loops."""

import itertools
from random import Random

import numpy as np
import pytest
from oracles.semantics import Semantics

from mostly import Model
from mostly.grounding import paths
from mostly.grounding.grounder import ground
from mostly.solvers.graph import score

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
CONSTANTS = ["a", "b", "7", "c"]
QUANTIFIERS = {
    "Count": "count(0.5, 20)",
    "Seen": "count(0, 20) observed",
    "Share": "ramp(0, 1) smoothed(1, 0.5)",
    "SeenShare": "ramp(0, 1) observed",
}


def random_quantifier(random):
    """A path from A, to B or to anywhere, with further literals on it. P is open, and F lies between 0 and 1."""
    bound = list("XYZ"[: random.randint(1, 3)])
    steps = itertools.pairwise(["A", *bound, *random.choice([[], ["B"], ["B"], ["A"]])])
    literals = [f"{random.choice('RRRSSPF')}({', '.join(random.sample(step, 2))})" for step in steps]
    for _ in range(random.randint(0, 2)):
        x, y = random.choice(bound), random.choice([*bound, "A", "B", '"a"'])
        extras = [f"!{random.choice('RP')}({x}, {y})", f"S({y}, {x})", f"({x} != {y})", f"({x} == {y})", "!S(A, B)"]
        literals.append(random.choice(extras))
    cut = random.randint(0, len(literals) - 1)
    formulas = [" & ".join(part) for part in (literals[:cut], literals[cut:]) if part]
    return f"{random.choice(list(QUANTIFIERS))}([{', '.join(bound)}], {', '.join(formulas)})"


def random_model(random):
    lines = ["logic fuzzy", f"type T = {{{', '.join(map(repr, CONSTANTS))}}}"]
    lines += [f"quantifier {name} = {shape}" for name, shape in QUANTIFIERS.items()]
    for name in "RSPF":
        lines.append(f"predicate {name}(T, T)")
        for pair in itertools.product(CONSTANTS, repeat=2):
            if name == "P" and random.random() < 0.3:
                lines.append(f"target P{pair}")
            elif random.random() < 0.7:
                lines.append(f"fact {name}{pair} = {random.choice([0, 1, 1, 1] + [0.4, 0.9] * (name == 'F'))}")
    return "\n".join([*lines, f"1: {random_quantifier(random)} -> P(A, B) ^2"])


@pytest.mark.parametrize("seed", [*range(16), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(16, 120))])
def test_sums_match_those_of_the_listed_paths(seed):
    random = Random(seed)
    text = random_model(random)
    instance = Model(text)._bound.read(1)
    listed = ground(instance, 1, complete=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paths, "FEWEST_ROWS", 0)
        patch.setattr(paths, "MOST_ENTRIES", 6 if seed % 4 == 0 else 1000)
        summed = ground(instance, 1, complete=True).program
    values = np.array([random.random() for _ in range(summed.atoms)])
    assert score(summed, values) == pytest.approx(score(listed.program, values)), text
    if "Seen" not in text.splitlines()[-1]:  # the oracle takes every member that mentions a target as open
        names = [name.replace('"', "")[2:-1].split(", ") for name in listed.atom_names(range(summed.atoms))]
        world = {("P", tuple(name)): value for name, value in zip(names, values, strict=True)}
        assert score(summed, values) == pytest.approx(Semantics(text).score(world)), text


def test_billions_of_paths_are_counted_without_being_listed():
    users, films = 2_500, 20
    likes = [(f"u{user}", f"f{film}") for user in range(users) for film in range(films)]
    model = Model("""logic boolean
    quantifier Many = count(0, 100000)
    target Wants(A, B) where Likes(A, B)
    2: Many([X, Y], Likes(A, X) & Likes(Y, X) & Likes(Y, B) & Y != A) -> Wants(A, B)""")
    program = ground(model._bound.given({"Likes": likes}).read(1), 1).program
    assert score(program, np.zeros(program.atoms))[0] == pytest.approx(2 * len(likes) * films * (users - 1) / 100_000)


def test_the_rows_of_a_finished_sum_no_longer_count_against_the_limit(monkeypatch):
    links = [(f"p{n}", f"p{(n * step + 1) % 1000}") for n in range(1000) for step in (3, 7, 11)]
    rules = [f'{n}: Many([X, Y], Link(A, X) & Link(X, Y) & Y != "p{n}") -> Known(A)' for n in range(1, 9)]
    model = Model("\n".join(["logic boolean", "quantifier Many = count(0, 20)", "target Known(A)", *rules]))
    instance = model._bound.given({"Link": links}).read(1)
    whole = ground(instance, 1).program
    monkeypatch.setenv("MOSTLY_MAX_GROUND_RULES", "20000")
    assert score(ground(instance, 1).program, np.zeros(1000)) == score(whole, np.zeros(1000))

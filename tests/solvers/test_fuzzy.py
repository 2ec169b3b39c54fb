"""The most probable fuzzy world, against grids and the other logics."""

import itertools
import math
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.models import random_model
from oracles.programs import Draft, grid_minimum, random_program, slow_scores
from oracles.semantics import Semantics
from oracles.solving import solve_fuzzy, solve_soft

import mostly
from mostly.errors import MostlyError
from mostly.grounding.grounder import ground
from mostly.program.graph import Kind
from mostly.settings import Settings
from mostly.solvers.fuzzy.rewards import without_rewards
from mostly.solvers.graph import score
from mostly.solvers.graph.narrowing import narrow
from mostly.solvers.graph.unfolding import unfold

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
seeds = st.integers(0, 2**32).map(Random)
STEPS = {1: 200, 2: 40, 3: 10}
PIECEWISE_LINEAR = (Kind.SUM, Kind.MINIMUM, Kind.MAXIMUM, Kind.GODEL_IMPLIES)
PRIORS = "logic fuzzy\ntarget A, B, C\n1: A <-> 0.9 ^2\n1.5: B <-> 0.6 ^2\n2: C <-> 0.1 ^2\n"


def grounding_of(text, **options):
    model = mostly.Model(text)
    return ground(model._bound.read(1), 1, **options)


def program_of(text):
    return grounding_of(text).program


def corners_and_others(random, atoms):
    return [[random.choice([0, 1, 0.5, random.random()]) for _ in range(atoms)] for _ in range(40)]


@settings(max_examples=30)
@given(seeds)
def test_rewriting_keeps_every_cost_and_every_feasible_world(random):
    program = (
        random_program(random) if random.random() < 0.7 else program_of(random_model(random, "fuzzy", ["formula"]))
    )
    positive, _, constant = without_rewards(program)
    points = corners_and_others(random, program.atoms)
    (objective, violation), (rewritten, missed) = slow_scores(program, points), slow_scores(unfold(positive)[0], points)
    assert (positive.penalties.weight >= 0).all()
    assert rewritten + constant == pytest.approx(objective, abs=1e-9)
    assert list(missed > 1e-9) == list(violation > 1e-9)


@pytest.mark.parametrize("kind", [Kind.SUM, Kind.MINIMUM, Kind.MAXIMUM, Kind.PRODUCT])
def test_wide_nodes_become_narrow_trees_of_the_same_value(kind):
    draft = Draft(300)
    terms = [(atom, 0.003, 0.0) if kind == Kind.SUM else (atom, 0.01, 0.99) for atom in range(300)]
    draft.rule(1, [draft.node(Kind.PRODUCT, [draft.node(kind, terms), draft.atoms[0]])], [])
    program, points = draft.program(), np.random.default_rng(0).random((3, 300))
    assert np.diff(narrow(program).graph.start).max() <= 16
    assert slow_scores(narrow(program), points)[0] == pytest.approx(slow_scores(program, points)[0])


@settings(max_examples=16)
@given(seeds, st.sampled_from(["auto", "local"]))
def test_no_point_of_a_grid_is_better_or_below_the_bound(random, method):
    program = random_program(random, atoms=random.choice([1, 2, 2, 3]))
    best, found = grid_minimum(program, STEPS[program.atoms]), solve_fuzzy(program, Settings(method=method))
    assert found.objective == pytest.approx(slow_scores(program, [found.values])[0][0], abs=1e-9)
    if best < math.inf:
        assert found.status in ("optimal", "local")
        assert found.violation <= 1e-4
        assert found.bound - 1e-6 <= best
        assert found.objective <= best + 2e-3  # the tolerance, times the weights


@settings(max_examples=12)
@given(seeds, st.sampled_from(["auto", "exact"]))
def test_small_piecewise_linear_programs_are_proven(random, method):
    program = random_program(random, atoms=2, kinds=PIECEWISE_LINEAR)
    found = solve_fuzzy(program, Settings(method=method))
    if found.status == "infeasible":
        assert grid_minimum(program, 20) == math.inf
    else:
        assert found.status == "optimal" or (program.penalties.weight[program.penalties.squared] < 0).any()
        assert found.objective <= grid_minimum(program, 20) + 2e-3


@pytest.mark.parametrize(
    "rule",
    [
        "3: !(A & B) ^2",
        "3: !!(A -> (B -> C))",
        "3: !(!(!A | C) & B)",
        "3: (A -> C) &[godel] (B -> C) ^2",
        "3: !(A |[godel] B |[godel] (B & !C))",
        "3: (A |[godel] B) -> C ^2",
        "3: ((A -> C) &[godel] !B) | C",
        "3: A <-> C",
        "3: (A <-> C) &[godel] (B <-> C) ^2",
        "-3: A & B",
        "-3: A |[godel] B",
        "-3: A",
        "3: (A &[godel] B) | C",
        "3: 0.5 &[product] A -> C",
        "A <-> C .",
        "(A -> C) & (B -> C) .",
        "(A -> C) &[product] (B -> C) .",
        "A ->[godel] C .",
        "A ->[product] C .",
        "-inf: A & B",
    ],
)
def test_convex_models_are_proven_without_any_search(rule):
    program = program_of(PRIORS + rule)
    found = solve_fuzzy(program, Settings(method="local"))
    assert (found.status, found.method in ("primal-dual", "convex")) == ("optimal", True)
    assert found.bound - 1e-6 <= grid_minimum(program, 10) >= found.objective - 1e-3


@pytest.mark.parametrize("rule", ["2: forall* X: P(X) | A ^2", "2: (exists X: P(X)) -> A", "-2: exists X: P(X)"])
def test_quantifiers_keep_convexity(rule):
    program = program_of(f"logic fuzzy\ntarget P(1), P(2), A\n1: P(X) <-> 0.5 ^2\n3: !A ^2\n{rule}")
    found = solve_fuzzy(program, Settings(method="local"))
    assert (found.status, found.method) == ("optimal", "convex")
    assert found.bound - 1e-6 <= grid_minimum(program, 10) >= found.objective - 1e-3


def test_a_large_forall_is_convex():
    text = "logic fuzzy\ntype T = 1..300\npredicate P(T)\ntarget P(X), A\n1: !P(X) ^2\n100: A ^2\n"
    found = solve_fuzzy(program_of(text + "1000: forall X: A -> P(X)"), Settings(method="local"))
    assert (found.status, found.method) == ("optimal", "convex")
    assert found.objective == pytest.approx(75, rel=2e-4)  # all at 1/4


@pytest.mark.parametrize("rule", ["3: A | A -> A", "3: A & C", "3: !A |[godel] C", "-3: A | C", "-3: A ^2"])
def test_other_models_are_not_taken_for_convex(rule):
    assert solve_fuzzy(program_of(PRIORS + rule), Settings(method="local")).method == "descent"


@pytest.mark.parametrize("rule", ["50: P({}) ->[godel] P({})", "P({}) ->[godel] P({}) ."])
def test_atoms_tied_by_jumps_move_together(rule):
    """Thirty atoms must not fall, while their priors do. They end level, at the priors' mean."""
    lines = [f"target P({n})\n1: P({n}) <-> {0.9 - n / 50:.2f} ^2" for n in range(30)]
    lines += [rule.format(n, n + 1) for n in range(29)]
    found = solve_fuzzy(program_of("\n".join(["logic fuzzy", *lines])), Settings(method="local"))
    assert found.violation <= 1e-4
    assert found.values == pytest.approx(0.61, abs=5e-3)


def test_a_curved_hard_rule_is_followed():
    found = solve_fuzzy(program_of(PRIORS + "C <-> A &[product] B ."), Settings())
    a, b = np.meshgrid(*[np.linspace(0, 1, 1001)] * 2)
    assert found.violation <= 1e-4
    assert found.objective == pytest.approx(
        ((a - 0.9) ** 2 + 1.5 * (b - 0.6) ** 2 + 2 * (a * b - 0.1) ** 2).min(), abs=1e-3
    )


def test_infeasible_rules_are_named():
    program = program_of(PRIORS + "A |[godel] B .\n!A .\n!B .")
    found = solve_fuzzy(program, Settings())
    assert (found.status, sorted(program.rows.rule[list(found.conflict)])) == ("infeasible", [3, 4, 5])


def test_exact_branches_where_auto_does_not():
    ring = "".join(f"1: P({n}) |[godel] P({(n + 1) % 35})\n" for n in range(35))
    program = program_of(f"logic fuzzy\ntype T = 0..34\npredicate P(T)\ntarget P(X)\n0.6: !P(X)\n{ring}")
    assert solve_fuzzy(program, Settings()).status == "local"
    found = solve_fuzzy(program, Settings(method="exact"))
    assert (found.status, found.objective) == ("optimal", pytest.approx(0.6 * 18))  # the ring's least vertex cover


def test_methods_that_do_not_apply_are_refused():
    with pytest.raises(MostlyError, match="product of unknowns"):
        solve_fuzzy(program_of(PRIORS + "3: A &[product] C"), Settings(method="exact"))
    with pytest.raises(MostlyError, match="no method called 'gibbs'"):
        solve_fuzzy(program_of(PRIORS), Settings(method="gibbs"))


def test_threads_do_not_change_the_answer():
    program = program_of(PRIORS + "3: A &[product] C\n2: B ->[godel] C")
    one, two = (solve_fuzzy(program, Settings(threads=threads)).values for threads in (1, 2))
    assert one.tolist() == two.tolist()


def test_forces_balance_at_an_inner_optimum():
    program = program_of("logic fuzzy\ntarget A\n1: A ^2\n-0.5: !A\nA <-> 0.3 .")
    forces = solve_fuzzy(program, Settings(), duals=True).duals
    assert forces[:2] == pytest.approx([1.4, -0.5], abs=1e-2)


def random_clauses(random):
    """One set of clauses as PSL rules, and as fuzzy formulas in the forms of Lemmas 2 and 3."""
    plain, nested = [], []
    for _ in range(random.randint(1, 5)):
        literals = [random.choice(["", "!"]) + atom for atom in random.sample("ABCDE", random.randint(2, 4))]
        cut, weight, power = random.randrange(1, len(literals)), random.choice([0.5, 1, 4]), random.choice(["", " ^2"])
        body, head = literals[:cut], literals[cut:]
        forms = [
            f"!({' & '.join(body + [f'!{each}' for each in head])})",
            " -> ".join([*body, " | ".join(head)]),
            f"!({' | '.join(head)}) -> !({' & '.join(body)})",
            f"(!({' & '.join(body)}) | {' | '.join(head)}) &[godel] 1",
        ]
        plain.append(f"{weight}: {' & '.join(body)} -> {' | '.join(head)}{power}")
        nested.append(f"{weight}: {random.choice(forms)}{power}")
    head = ["target A, B, C, D", "fact E = 0.7", *(f"1: {random.choice(['', '!'])}{atom} ^2" for atom in "ABCD")]
    return "\n".join(head + plain), "\n".join(["logic fuzzy", *head, *nested])


@settings(max_examples=12)
@given(seeds)
def test_theorem_1_a_psl_program_has_the_same_density_in_fuzzy_logic(random):
    soft, fuzzy = map(program_of, random_clauses(random))
    for point in corners_and_others(random, 4):
        assert score(fuzzy, np.array(point))[0] == pytest.approx(score(soft, np.array(point))[0], abs=1e-9)
    found = solve_fuzzy(fuzzy, Settings())
    assert (found.status, found.method) == ("optimal", "primal-dual")
    assert found.objective == pytest.approx(solve_soft(soft, Settings()).objective, rel=2e-4, abs=1e-6)


def random_formula(random, depth):
    """A Boolean formula, and the same with any fuzzy operator for each connective."""
    if not depth or random.random() < 0.2:
        return (random.choice("ABC"),) * 2
    sign = random.choice(["&", "|", "->", "!"])
    families = {"!": ["godel"], "->": ["godel", "product", "kleene"]}.get(sign, ["godel", "product"])
    signs = sign, random.choice([sign, *(f"{sign}[{family}]" for family in families)])
    left, right = ("", "") if sign == "!" else random_formula(random, depth - 1), random_formula(random, depth - 1)
    return tuple(f"({a} {each} {b})" for a, each, b in zip(left, signs, right, strict=True))


@settings(max_examples=12)
@given(seeds)
def test_theorem_2_on_boolean_worlds_an_mln_weighs_the_total_weight_times_the_density(random):
    rules = [(random.choice([-2, 0.5, 3]), *random_formula(random, 3)) for _ in range(3)]
    network = Semantics("logic boolean\ntarget A, B, C\n" + "\n".join(f"{w}: {crisp}" for w, crisp, _ in rules))
    text = "\n".join(f"{w}: {fuzzy}{random.choice(['', ' ^2'])}" for w, _, fuzzy in rules)
    grounding = grounding_of(f"logic fuzzy\ntarget A, B, C\n{text}", complete=True)
    for world in itertools.product([0.0, 1.0], repeat=3):
        truths = {(grounding.atom_name(n), ()): value for n, value in enumerate(world)}
        satisfied = sum(rule.weight * network.truth(rule.formula, {}, truths) for rule in network.rules)
        assert satisfied == pytest.approx(sum(w for w, _, _ in rules) - score(grounding.program, np.array(world))[0])

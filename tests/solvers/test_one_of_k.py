"""Exact marginals beyond the width of elimination, against sums over assignments."""

import itertools
import math
from random import Random

import pytest

from mostly import Model

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
KINDS = 16


@pytest.mark.parametrize("limit", ["functional", "partial_functional"])
def test_marginals_of_linked_blocks_are_exact(limit):
    random = Random(0)
    pairs = {pair: random.uniform(-2, 2) for pair in random.sample(list(itertools.combinations(range(KINDS), 2)), 90)}
    lines = [
        f"logic boolean\ntype Thing = 1..3\ntype Kind = 0..{KINDS - 1}\npredicate Is(Thing, Kind) {limit}",
        "target Is(T, K), Rain, Alone\n1.5: Rain -> Is(1, 2)\nIs(2, 3) -> Rain .\n0.7: Alone",
        *(f"{weight}: Is(A, {one}) & Is(B, {other})" for (one, other), weight in pairs.items()),
    ]
    mass = {}
    for *kinds, rain in itertools.product(*[range(-(limit != "functional"), KINDS)] * 3, (0, 1)):
        if rain or kinds[1] != 3:
            together = sum(pairs.get(pair, 0) for pair in itertools.product(kinds, repeat=2))
            mass[*kinds, rain] = math.exp(together + 1.5 * (not rain or kinds[0] == 2))
    total = sum(mass.values())

    def chance(holds):
        return sum(each for world, each in mass.items() if holds(world)) / total

    model, query = Model("\n".join(lines)), "Is(1, 2) | Is(3, 4) & Rain"
    result = model.marginals(queries=[query])
    assert (result.status, result.method) == ("exact", "elimination")
    assert result.log_partition == pytest.approx(math.log(total) + math.log(1 + math.exp(0.7)))
    for thing, kind, value, _ in result["Is"].itertuples(index=False):
        assert value == pytest.approx(chance(lambda world: world[int(thing) - 1] == int(kind)))  # noqa: B023
    assert result.queries[query]["value"] == pytest.approx(chance(lambda w: w[0] == 2 or (w[2] == 4 and w[3])))
    mixed = model.marginals(queries=["Rain & Alone"]).queries["Rain & Alone"]
    assert mixed["value"] == pytest.approx(chance(lambda w: w[3]) / (1 + math.exp(-0.7)), abs=1e-9)


@pytest.mark.parametrize(("definition", "sign"), [("exists Y: Some(X, Y)", 1), ("forall Y: !Some(X, Y)", -1)])
def test_defined_atoms_are_exact_however_many_inputs_they_link(definition, sign):
    priors = [f"{-3 - n / 10}: Some(X, {n})" for n in range(1, 31)]
    header = "logic boolean\ntype A = 1..2\ntype B = 1..30\npredicate Some(A, B)\ntarget Some(X, Y), Any(X), Flag"
    model = Model("\n".join([header, f"Any(X) <-> ({definition}) .\n0.3: Flag", *priors]))
    result = model.marginals(method="exact", queries=["Flag"])
    mass = math.prod(1 + math.exp(-3 - n / 10) for n in range(1, 31))
    assert result["Any"].value.tolist() == pytest.approx([1 - 1 / mass if sign > 0 else 1 / mass] * 2)
    assert result.log_partition == pytest.approx(2 * math.log(mass) + math.log(1 + math.exp(0.3)))
    assert result.queries["Flag"]["value"] == pytest.approx(1 / (1 + math.exp(-0.3)))

"""A problem that has been updated against one that is grounded afresh from the same facts."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.models import OPEN, SIGNATURES, TYPES, Writer, quoted
from oracles.semantics import Semantics

from mostly import Model, MostlyError
from mostly.solvers import incremental
from mostly.solvers.graph import score

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")


class Story:
    """A random model whose atoms, by key, are a value or None for a target."""

    def __init__(self, random, logic, kinds):
        writer = Writer(random, logic)
        header = writer.header(8)
        self.random, self.logic = random, logic
        self.declarations = [line for line in header if not line.startswith(("fact", "target"))]
        self._write = lambda: writer.rule(random.choice(kinds))
        self.rules = [self._write() for _ in range(3)]
        oracle = Semantics("\n".join(header))
        self.atoms = oracle.facts | dict.fromkeys(oracle.targets)

    def model(self):
        lines = []
        for (name, row), value in self.atoms.items():
            atom = f"{name}({', '.join(map(quoted, row))})"
            lines.append(f"target {atom}" if value is None else f"fact {atom} = {value}")
        return Model("\n".join(self.declarations + lines + self.rules))

    def change(self):
        """Change a few atoms and perhaps a weight, and give the arguments of `update` that do the same."""
        random, change, seen = self.random, {"facts": {}, "remove": {}, "targets": {}, "weights": {}}, set()
        for _ in range(random.randint(1, 3)):
            name = random.choice([name for name in SIGNATURES if SIGNATURES[name]])
            extra = ["new"] * (self.logic != "soft" or name not in OPEN)
            row = tuple(random.choice(TYPES[sort] + extra) for sort in SIGNATURES[name])
            key, kind = (name, row), random.choice(["facts", "facts", "remove", "targets"])
            last_target = [k for k, value in self.atoms.items() if k[0] == name and value is None] == [key]
            if key in seen or last_target or (kind == "targets" and name not in OPEN):
                continue
            if kind == "remove" and (key not in self.atoms or (self.logic == "soft" and name in OPEN)):
                continue
            seen.add(key)
            self.atoms[key] = None if kind != "facts" else random.choice([0, 1] + [0.4] * (self.logic != "boolean"))
            change[kind].setdefault(name, []).append(row + (self.atoms[key],) * (kind == "facts"))
            if kind == "remove":
                del self.atoms[key]
        weight, colon, rest = self.rules[0].partition(": ")
        if colon and weight.lstrip("-").replace(".", "").isdigit() and random.random() < 0.3:
            change["weights"], self.rules[0] = {1: 2.5}, f"2.5: {rest}"
        return change

    def change_rules(self):
        """The same for rules, whose numbers are those from before the update."""
        gone = self.random.sample(range(len(self.rules)), self.random.randint(0, min(2, len(self.rules) - 1)))
        added = [self._write() for _ in range(self.random.randint(0, 2))]
        self.rules = [rule for number, rule in enumerate(self.rules) if number not in gone] + added
        return {"remove_rules": [number + 1 for number in gone], "add_rules": added}


def by_name(grounding):
    return np.argsort(grounding.atom_names(range(grounding.program.atoms)))


@pytest.mark.parametrize(
    ("logic", "kinds"), [("soft", ["clause", "arithmetic"]), ("soft", ["compound"]), ("boolean", ["formula", "clause"])]
)
@settings(max_examples=12)
@given(random=st.randoms(use_true_random=True))
def test_an_update_equals_a_fresh_start(logic, kinds, random):
    story = Story(random, logic, kinds)
    problem, solvable = story.model().ground(threads=1), "compound" not in kinds
    for _ in range(2):
        if solvable:
            problem.infer()
        try:
            problem.update(**story.change(), **(story.change_rules() if random.random() < 0.6 else {}))
        except MostlyError as error:
            with pytest.raises(MostlyError, match="neither observed nor a target"):
                story.model().ground()
            assert "neither observed nor a target" in str(error)
            return
        fresh = story.model().ground(threads=1)
        ours, theirs = problem._ground.grounding, fresh._ground.grounding
        assert np.diff(ours.first_row).tolist() == np.diff(theirs.first_row).tolist()
        for _ in range(3):
            world = np.array([random.choice([0, 1] + [0.3] * (logic == "soft")) for _ in range(fresh.targets)], float)
            scores = [score(each.program, world[np.argsort(by_name(each))]) for each in (ours, theirs)]
            assert scores[0] == pytest.approx(scores[1], abs=1e-9), story.model().text
    if solvable:
        updated, afresh = problem.infer(), fresh.infer()
        assert updated.status == afresh.status
        assert (updated.objective or 0) == pytest.approx(afresh.objective or 0, rel=2e-4, abs=1e-6)


VOTERS = """
target Votes(A, P) where Person(A) & Party(P)
0.5: Leans(A, P) -> Votes(A, P) {0}
0.3: Votes(A, P) & Knows(B, A) -> Votes(B, P) {0}
0.1: !Votes(A, P) {0}
Votes(A, +P) <= 1 .
"""


@pytest.mark.parametrize("power", ["^2", ""])
def test_a_mended_answer_is_proven_as_honestly_as_a_whole_one(power, monkeypatch):
    monkeypatch.setattr(incremental, "FEWEST_ROWS", 0)
    rng, people, model = np.random.default_rng(0), 3000, Model(VOTERS.format(power))
    leans = {(n, n % 2): rng.random() for n in range(people)}
    data = {"Person": list(range(people)), "Party": [0, 1], "Knows": rng.integers(people, size=(people, 2))}
    problem, repaired = model.ground(data | {"Leans": leans}), 0
    problem.infer(tolerance=1e-6)
    for person in range(6):
        change = {(person, person % 2): 1 - leans[person, person % 2]}
        leans |= change
        problem.update(facts={"Leans": change})
        result, best = problem.infer(tolerance=1e-3), model.infer(data | {"Leans": leans}, tolerance=1e-7)
        assert result.status == "optimal"
        assert result.bound <= best.objective * (1 + 1e-6)
        assert result.objective == pytest.approx(best.objective, rel=1e-3)
        assert score(problem._ground.grounding.program, result._answer.solution.values)[0] == pytest.approx(
            result.objective
        )
        repaired += result._answer.solution.iterations == 0
    assert repaired


TRUST = Model("""
predicate Knows(T, T) symmetric
target Trusts(A, B) where Knows(A, B)
1: Knows(A, B) & @Mean[Trusts] -> Trusts(A, B) ^2
1: !Trusts(A, B) ^2
""")


def trusts(result):
    return {a + b: round(value, 3) for a, b, value in result["Trusts"].itertuples(index=False)}


def test_target_lines_means_and_mirrors_follow_the_facts():
    problem = TRUST.ground({"Knows": [("a", "b")], "Trusts": [("a", "b", 0.8)]})
    first = problem.infer()
    problem.update(facts={"Knows": [("b", "c")], "Trusts": [("a", "b", 0.4)]})
    assert trusts(problem.infer()) == {"ba": 0.2, "bc": 0.2, "cb": 0.2}
    problem.update(remove={"Knows": [("c", "b")]}, weights={2: 3})
    result = problem.infer()
    assert trusts(result) == {"ba": 0.1}
    assert result.explain("Trusts(b, a)").down[0].weight == 3
    assert trusts(first) == {"ba": 0.4}


def test_rules_come_and_go_with_their_predicates_and_constants():
    problem = TRUST.ground({"Knows": [("a", "b")], "Trusts": [("a", "b", 0.8)]})
    first = problem.infer()
    problem.update(add_rules="3: Likes(A, B) -> Trusts(A, B) ^2", remove_rules=1, facts={"Likes": [("b", "a")]})
    result = problem.infer()
    assert (trusts(result), result.rules.weight.tolist()) == ({"ba": 0.75}, [1, 3])
    assert "Likes" in result.explain("Trusts(b, a)").up[0].text
    problem.update(remove_rules=[2], weights={1: 4})
    problem.update(add_rules=['1: likes(A, B) & A != "new" -> Trusts(A, B) ^2'])
    assert trusts(problem.infer()) == {"ba": 0.2}
    assert trusts(first) == {"ba": 0.4}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": {3: 1}}, "no rule 3"),
        ({"remove_rules": [1, 3]}, "no rule 3"),
        ({"remove_rules": 2, "add_rules": "1: Know(A, B) -> Trusts(A, B)"}, "did you mean Knows"),
        ({"add_rules": "1: Knows(A) -> Trusts(A, A)"}, "<added rules>:1:4"),
        ({"add_rules": "fact Knows(1, 2)"}, "only rules"),
        ({"add_rules": '1: Knows(A, B) -> Trusts(A, "z")', "remove_rules": 1}, "neither observed nor a target"),
        ({"weights": {1: -1}}, "cannot have the weight"),
        ({"weights": [1, 2]}, "must be a dict"),
        ({"remove": {"Knows": [("a", "z")]}}, "cannot be removed"),
        ({"remove": {"Trusts": [("a", "b")]}, "weights": {1: 9}}, "no observed values"),
        ({"facts": {"Know": [("a", "z")]}}, "did you mean Knows"),
        ({"facts": {"Trusts": [("b", "a", 1)]}, "targets": {"Trusts": [("b", "a")]}}, "both observed and a target"),
    ],
)
def test_a_refused_change_changes_nothing(change, message):
    problem = TRUST.ground({"Knows": [("a", "b")], "Trusts": [("a", "b", 0.8)]})
    with pytest.raises(MostlyError, match=message):
        problem.update(**change)
    problem.update(facts={"Knows": [("a", "a")]})
    assert trusts(problem.infer()) == {"aa": 0.4, "ba": 0.4}

"""Every kind of condition has in the engine the truth that the search gives it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import mostly
from mostly.api.learning import read
from mostly.discovery.candidates import Candidates
from mostly.discovery.examples import examples_of
from mostly.discovery.features import BodyCondition, Count, FeatureValues, Lookup, Proportion, WeightedRule, scores_of
from mostly.discovery.formulas import FormulaWriter, general_head
from mostly.discovery.thresholds import coarse_ramps
from mostly.discovery.walks import count_walks
from mostly.discovery.writing import rules_text, written

OUTLINE = """logic boolean
type T = {"a", "b", "c", "d", "e"}
type K = {"k", "l"}
predicate P(T, T)
predicate Link(T, T)
predicate Sign(T)
predicate Kind(T, K)
predicate Met(T, K, T)
predicate Near(T, T) real
predicate Age(T) real
"""


def random_facts(random):
    """The facts of each predicate, as lines with their arguments."""
    things, kinds = "abcde", "kl"
    pairs = [(a, b) for a in things for b in things]
    tables = {
        "P": [(each, random.integers(2)) for each in pairs if random.random() < 0.8],
        "Link": [(each, 1) for each in pairs if random.random() < 0.5],
        "Sign": [((a,), random.integers(2)) for a in things],
        "Kind": [((a, k), 1) for a in things for k in kinds if random.random() < 0.7],
        "Met": [((a, k, b), 1) for a, b in pairs for k in kinds if random.random() < 0.2],
        "Near": [(each, round(random.normal(), 2)) for each in pairs if random.random() < 0.5],
        "Age": [((a,), random.integers(90)) for a in things[1:]],
    }
    return [(name, arguments, value) for name, rows in tables.items() for arguments, value in rows]


def atom(name, arguments):
    return f"{name}({', '.join(map(repr, arguments))})"


def model_text(facts, hidden=()):
    lines = [
        f"target {atom(name, arguments)}"
        if name == "P" and arguments in hidden
        else f"fact {atom(name, arguments)} = {v}"
        for name, arguments, v in facts
    ]
    return OUTLINE + "".join(f"{line}\n" for line in lines)


def searched(seed):
    random = np.random.default_rng(seed)
    facts = random_facts(random)
    dataset = read(mostly.Model(model_text(facts))._bound, None, 1)
    examples = examples_of(dataset, "P", 3, random)
    features = Candidates(examples.graph, examples.heads, examples.likelihood.labels, (), random).features()
    return random, facts, dataset, examples, features


def shape(feature):
    if isinstance(feature, Proportion):
        return shape(feature.claim), len(feature.members.path), feature.members.target is None
    if isinstance(feature, Count):
        return len(feature.path), feature.target is None, feature.path[-1].is_test, bool(feature.path[0].atoms.rare)
    return feature.atoms.reading if isinstance(feature, Lookup) else type(feature)


@pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 8))])
def test_the_engine_computes_what_the_search_scored(seed):
    random, facts, dataset, examples, features = searched(seed)
    heads = examples.heads.take(examples.heads.hidden == 0)
    values = FeatureValues(examples.graph, heads, features)
    conditions = {}
    for feature in (features[each] for each in random.permutation(len(features))):
        if ramps := coarse_ramps(feature, values[feature]):
            low, high = ramps[random.integers(len(ramps))]
            conditions.setdefault(shape(feature), BodyCondition(feature, low, high, negated=random.random() < 0.3))
    listed = list(conditions.values())
    assert len(listed) >= 16
    bodies = [(), *((each,) for each in listed), *zip(listed[::2], listed[1::2], strict=False)]
    rules = [WeightedRule(body, round(random.uniform(0.1, 0.6), 2) * random.choice([-1, 1])) for body in bodies]
    text_of = dataset.evidence.constants.text
    types = {name: each.types for name, each in examples.graph.facts.items()}
    writer = FormulaWriter(general_head("P", types["P"]), types, text_of, [])
    hidden = [tuple(map(text_of, pair)) for pair in zip(*heads.arguments, strict=True)]
    text = model_text(facts, hidden) + rules_text([written(rule, writer, "boolean") for rule in rules], writer, "")
    expected = scores_of(examples.graph, heads, rules)

    found = mostly.Model(text).marginals()["P"].set_index(["arg1", "arg2"]).value
    assert found[hidden].to_numpy() == pytest.approx(expit(expected), abs=1e-6)


@pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
def test_no_label_reaches_its_own_features():
    _, facts, _, examples, features = searched(0)
    own = examples.heads.take(examples.heads.hidden == 1)
    before = FeatureValues(examples.graph, own, features)
    text_of = read(mostly.Model(model_text(facts))._bound, None, 1).evidence.constants.text
    flipped = {tuple(map(text_of, pair)) for pair in zip(*own.arguments, strict=True)}
    changed = [(n, each, 1 - v if n == "P" and each in flipped else v) for n, each, v in facts]
    random = np.random.default_rng(0)
    random_facts(random)
    other = examples_of(read(mostly.Model(model_text(changed))._bound, None, 1), "P", 3, random)
    assert (other.likelihood.labels != examples.likelihood.labels).sum() == len(own)
    after = FeatureValues(other.graph, own, features)
    assert all(np.array_equal(before[each], after[each]) for each in features)
    others = examples.heads.take(examples.heads.hidden == 0)
    before, after = (FeatureValues(graph, others, features) for graph in (examples.graph, other.graph))
    assert not all(np.array_equal(before[each], after[each]) for each in features)


@pytest.fixture(scope="module")
def graph():
    return searched(1)[3].graph


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), entries=st.sampled_from([8, 1 << 21]))
def test_walks_are_counted_as_by_matrix_products(graph, seed, entries):
    random = np.random.default_rng(seed)
    paths = list({tuple(graph.steps[n] for n in random.integers(len(graph.steps), size=k)) for k in (1, 2, 2, 3, 3, 4)})
    source, target = random.integers(graph.size, size=(2, 30), dtype=np.int32)
    hidden = random.integers(3, size=30, dtype=np.int32)
    matrices = np.zeros((3, len(graph.steps), graph.size, graph.size))
    for number, step in enumerate(graph.steps):
        facts = graph.facts[step.atoms.predicate]
        ends = [graph.nodes(facts.types[at], facts.atoms.arguments[at]) for at in (step.source, step.target)]
        for part in range(3):
            np.add.at(matrices[part, number], tuple(ends), step.atoms.truths(facts) * (facts.part != part))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mostly.discovery.walks._ENTRIES", entries)
        patch.setattr("mostly.discovery.walks._SOURCES_PER_JOB", 3)
        patch.setattr(graph, "workers", 1 + seed % 2)
        between, anywhere = (count_walks(graph, paths, source, each, hidden).toarray() for each in (target, None))
    for column, path in enumerate(paths):
        for row in range(30):
            walks = np.eye(graph.size)[source[row]]
            for step in path:
                walks = walks @ matrices[hidden[row], graph.number[step]]
            assert (between[row, column], anywhere[row, column]) == pytest.approx((walks[target[row]], walks.sum()))

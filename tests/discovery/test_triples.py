"""Knowledge graphs: discovery, completion and filtered ranking."""

import numpy as np
import pytest
from oracles.command import mostly as run
from oracles.relational import families, frame
from scipy import sparse
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression

import mostly
from mostly import Model, MostlyError, MostlyWarning
from mostly.discovery.likelihood import Bernoulli
from mostly.discovery.triples.lasso import fit_elastic_net

NAMES = "/people/parent's", '"sib" \\ #1', "tía, -> 7"
RULES = """logic boolean
predicate Triple(Entity, Relation, Entity)
quantifier Any = count(0, 1)
quantifier Several = count(1, 4)
1.5: Any(X, @True[Triple(A, "r", X)] & @True[Triple(B, "s", X)]) -> Triple(A, "r", B)
0.5: Several([X, Y], @True[Triple(X, "s", A)] & @True[Triple(X, "s", Y)] & @True[Triple(Y, "r", B)]) ->
    Triple(A, "r", B)
0.25: @True[Triple(A, "s", X)] & @True[Triple(X, "s", B)] -> !Triple(A, "r", B)
1: @True[Triple(B, "r", A)] -> Triple(A, "r", B)
0.75: Several(X, @True[Triple(X, "r", B)]) -> Triple(A_, "r", B)
0.5: Any(X, @True[Triple(A, "s", X)]) -> !Triple(A, "r", B)
2: A == B -> !Triple(A, "r", B)
1: !Triple(A, "r", B)
"""


def save(path, triples):
    path.write_text("".join("\t".join(each) + "\n" for each in triples), encoding="utf-8")
    return path


def test_rules_are_found_and_complete_the_graph(tmp_path):
    triples = families(names=NAMES)
    test = [each for each in triples if each[1] == NAMES[2]][::10]
    train = save(tmp_path / "train.txt", [each for each in triples if each not in test])
    model = tmp_path / "model.mostly"
    assert run("discover", "--triples", train, "--out", model).code == 0
    assert model.read_text("utf-8") == mostly.discover(triples=train, threads=1).text
    scored = run("evaluate", model, "--triples", train, "--test", save(tmp_path / "test.txt", test), "--json")
    assert scored.json["metrics"]["reciprocal_rank"] > 0.95 and scored.err == ""

    child, relation, aunt = test[0]
    ask = save(tmp_path / "ask.txt", [(child, relation, "?"), ("?", relation, aunt)])
    found = run("complete", model, "--triples", train, "--ask", ask, "--top", 3, "--json", "--explain").json
    assert [row[0][0] for row in found["answers"]] == [aunt, child]
    reasons = found["explanations"][0][0]
    assert sum(each["log_odds"] for each in reasons) == pytest.approx(logit(found["answers"][0][0][1]))
    paths = [path for each in reasons for path in each["paths"]]
    assert all(tuple(triple) in triples and tuple(triple) not in test for path in paths for triple in path)
    assert [NAMES[0], NAMES[1]] in [[triple[1] for triple in path] for path in paths]
    assert aunt in run("complete", model, "--triples", train, "--ask", ask, "--explain").out


def test_the_number_of_rules_is_limited():
    assert len(mostly.discover(triples=families(count=8), max_rules=9).weights) <= 9


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 10))])
def test_scores_and_ranks_are_those_of_the_engine(seed):
    random, names = np.random.default_rng(seed), [f"e{n}" for n in range(9)]
    triples = [(a, r, b) for a in names for b in names for r in "rs" if random.random() < 0.2]
    triples += [(name, "t", name) for name in names]
    unknown = [(a, "r", b) for a in names for b in names if (a, "r", b) not in triples]
    model = Model(RULES)
    table = model.marginals({"Triple": triples, "Triple.targets": unknown})["Triple"]
    engine = {(a, b): value for a, b, value in zip(table.arg1, table.arg3, table.value, strict=True)}

    asked = [(name, "r", "?") for name in names] + [("?", "r", name) for name in names]
    for (head, _, tail), answers in zip(asked, model.complete(triples, asked, top=9), strict=True):
        expected = [engine[(head, each) if tail == "?" else (each, tail)] for each, _ in answers]
        assert [score for _, score in answers] == pytest.approx(sorted(expected, reverse=True))
    assert sum(map(len, model.complete(triples, asked, top=9))) > len(unknown)

    test, known = unknown[::7], unknown[1::7]
    reciprocals, hits = [], []
    for head, _, tail in test:
        for rivals in ([(head, each) for each in names], [(each, tail) for each in names]):
            scores = np.array([engine[a, b] for a, b in rivals if (a, "r", b) in set(unknown) - {*test, *known}])
            above, same = (scores > engine[head, tail] + 1e-9).sum(), (abs(scores - engine[head, tail]) < 1e-9).sum()
            ranks = above + 1 + np.arange(same + 1)
            reciprocals.append(np.mean(1 / ranks))
            hits.append(np.mean(ranks <= 3))
    metrics = model.evaluate(triples=triples, test=test, known=known).metrics
    assert (metrics["reciprocal_rank"], metrics["hits_at_3"]) == pytest.approx((np.mean(reciprocals), np.mean(hits)))


def test_bad_questions_and_rules():
    model, triples = Model(RULES), [("ann", "r", "bob"), ("bob", "s", "cy")]
    with pytest.raises(MostlyError, match="either its head or its tail"):
        model.complete(triples, [("ann", "r", "bob")])
    with pytest.warns(MostlyWarning, match="no triple names anne.*did you mean ann"):
        assert model.complete(triples, [("anne", "r", "?")]) == [[]]
    with pytest.warns(MostlyWarning, match="no rule predicts s"):
        assert model.complete(triples, [("ann", "s", "?")]) == [[]]
    fork = 'logic boolean\n1: Triple(A, "r", X) & Triple(A, "s", B) & Triple(X, "s", B) -> Triple(A, "r", B)'
    with pytest.raises(MostlyError, match="2:1: this rule cannot rank triples"):
        Model(fork).complete(triples, [("ann", "r", "?")])


@pytest.mark.parametrize(
    "text",
    [
        "ann\tr\tbob\n",
        "ann\tr\tbob\t\n",
        '"ann"\t"r"\t"bob"\n',
        "Head\tTail\tRelation\r\nann\tbob\tr\r\n",
        "predicate,subject,object\nr,ann,bob\n",
    ],
)
def test_forms_of_a_file(text, tmp_path):
    (path := tmp_path / "train.txt").write_text(text)
    model = Model('logic boolean\n1: Triple(B, "r", A) -> Triple(A, "r", B)')
    assert model.complete(path, [("bob", "r", "?")]) == [[("ann", pytest.approx(expit(1)))]]


def test_columns_in_another_order():
    model = Model('logic boolean\n1: Triple(B, "r", A) -> Triple(A, "r", B)')
    rows = [(f"a{n}", f"b{n}", "r") for n in range(20)]
    assert model.complete(frame(rows, "source", "target", "type"), [("b1", "r", "?")])[0][0][0] == "a1"
    with pytest.warns(MostlyWarning, match="second column is read as the relation"):
        model.complete(rows, [("a1", "r", "?")])


def test_the_elastic_net_is_that_of_scikit_learn():
    random = np.random.default_rng(0)
    design = (random.random((300, 20)) < 0.3).astype(np.float32)
    labels = (random.random(300) < 1 / (1 + np.exp(-design[:, :5] @ [2, -2, 1, -1, 3]))).astype(float)
    likelihood, ones = Bernoulli(labels, np.ones(300), np.zeros(300)), np.ones(20)
    found = fit_elastic_net(likelihood, sparse.csr_array(design), 3 * ones, ones, 0 * ones, 100)
    peer = LogisticRegression(C=1 / 4, l1_ratio=3 / 4, solver="saga", fit_intercept=False, tol=1e-9, max_iter=5000)
    assert found == pytest.approx(peer.fit(design.astype(float), labels).coef_[0], abs=2e-3)
    assert 0 < np.count_nonzero(found) < 20

"""Valid files of every format, mutated and run whole: each ends in an answer or in an error that says where or what."""

import json
import random
import zipfile
from pathlib import Path

import pytest
from oracles.command import mostly
from oracles.peer_files import mutated

RULES = (
    "2: Knows(A, B) & Good(A) & (A != B) -> Good(B) ^2\n1: !Good(A) ^2\nGood(+A) / |A| <= 0.9 . {A: Knows(A, 'b')}\n"
)
TABLES = {"knows.txt": "a\tb\t1\nb\ta\t0.5\n", "good.txt": "a\nb\n"}
CONFIG = {
    "options": {"runtime.db.intids": False, "random.seed": 4},
    "rules": RULES.splitlines(),
    "predicates": {
        "Knows/2": {"observations": ["knows.txt", ["a", "a", 0.5]], "types": ["String", "String"]},
        "Good/1": {"targets": ["good.txt"], "truth": [["a", 1], ["b", 0]], "evaluations": ["DiscreteEvaluator"]},
    },
}
MARKOV = ("marginals", "m.mln", "--data", "e.db", "--data", "query.db")
CASES = {
    "soft": (
        ("infer", "m.mostly"),
        {
            "m.mostly": 'type T = {"a", "b"}\npredicate Knows(T, T) symmetric\nfact Knows("a", "b") = 0.8\n'
            'fact Knows("b", "a") = 0.8\ntarget Good(X)\nquantifier Some = ramp(0, 0.5) observed\n'
            f"1: Some(X, Knows(A, X), Knows(X, A)) -> Good(A) ^2\n{RULES}"
        },
    ),
    "boolean": (
        ("marginals", "m.mostly", "--query", "0 <= forall* X: On(X) <= 0.5"),
        {
            "m.mostly": "logic boolean\ntype T = 1..2\npredicate On(T)\ntarget On(X), Rain\n-1.5: On(X) <-> Rain\n"
            "exists X: On(X) | Rain .\n1: On(X) & X % Y -> !On(Y)\n"
        },
    ),
    "java": (
        ("psl", "-i", "-m", "m.psl", "-d", "m.data", "-p", "p.txt"),
        {
            "m.psl": RULES,
            "m.data": "predicates:\n  Knows/2: closed\n  Good/1: [open]\nobservations:\n  Knows: knows.txt\n"
            "targets:\n  Good: [good.txt]\n",
            "p.txt": "random.seed = 4\ninference.relax: true\n",
        },
    ),
    "json": (("psl", "-c", "m.json"), {"m.json": json.dumps(CONFIG)}),
    "foxpsl": (
        ("infer", "m.psl"),
        {
            "m.psl": "class P: a, b\npredicate [symmetric, prior = 0.2]: knows(P, P)\npredicate [ClosedWorld]: old(_)\n"
            "rule [3, linear]: old(X) => EXISTS [Y] knows(X, Y)\nfact [0.9]: old(a)\nfact [0.2, 0.4]: knows(a, b)\n"
        },
    ),
    "alchemy": (
        MARKOV,
        {
            "m.mln": "// mostly: --dialect alchemy --target A\nt = {1,...,2}\nA(t)\nB(t, u!)\nu f(t)\n"
            "1.5 *A(x) ^ B(x+1, +y) => A(1)\nEXIST y (B(x, y) v y != f(x)).\n1 A(succ(x)) <=> x < 2\n",
            "e.db": '!B(2, "l m")\n?A(2)\nK = f(1)\nK = f(2)\n',
            "query.db": "A\nB(1, y)\n",
        },
    ),
    "tuffy": (
        MARKOV,
        {
            "m.mln": "*A(t name)\nB(t, t)\n@-2 A(x), [x != 3 AND NOT x > y] => B(x, y)\nEXIST y B(x, y).\n",
            "e.db": "A(1)\n0.8 B(1, 2)\n",
            "query.db": "B(x, y)\n",
        },
    ),
    "rockit": (
        MARKOV,
        {
            "m.mln": "* s(L, R, float_)\n* r(R)\nB(L, R)\nw: !s(x, y, w) v B(x, y)\n|y| !r(y) v B(x, y) <= 1\n"
            '05 B(x, "c")\n',
            "e.db": 's("a", c, 0.5)\ns(b, c, -2)\nr(c)\n',
            "query.db": "B\n",
        },
    ),
    "project": (
        ("marginals", "p.pracmln"),
        {
            "mlns/m.mln": "t = {k}\nA(t)\nB(t, t?)\n#fixweight\nlog(2/3) A(?x) ^ EXIST ?y (B(?x, ?y))\n"
            "#unique{+?x,+?y}\n1 B(+?x, +?y) v ?x =/= k ^ A(a/b!)\n",
            "dbs/e.db": "t = {l}\nA(k)\n1 B(k, l)\n",
            "query.conf": '{"mln": "m.mln", "db": "e.db", "grammar": "PRACGrammar", "queries": "B", "cw": 1}',
        },
    ),
    "query": (
        ("marginals", "m.mln", "--target", "A", "--query"),
        {"query": "0 <= EXIST x (A(x) ^ !(x = K)) v A(L) <= 0.5"},
    ),
}
EXTRA = [*"()[]{}!*+?@#$.,:=^v|&\"'-\\\n%é0", "=>", "->", "...", "/*", "1e999", "1e-320", "EXIST", "---", "null", "²"]


def run(arguments, files):
    for name, text in (TABLES | {"m.mln": "t = {K, L}\nA(t)\n1 A(x)"} | files).items():
        if "/" not in name:
            Path(name).write_text(text, "utf-8")
    with zipfile.ZipFile("p.pracmln", "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return mostly(*arguments, *([files["query"]] if "query" in files else []))


@pytest.mark.parametrize(
    "seeds", [range(15), pytest.param(range(15, 100), marks=pytest.mark.slow)], ids=["few", "many"]
)
@pytest.mark.parametrize("case", CASES)
def test_a_mutated_file_gives_an_answer_or_an_error(tmp_path, monkeypatch, case, seeds):
    monkeypatch.chdir(tmp_path)
    arguments, files = CASES[case]
    assert run(arguments, files).code == 0
    refused = 0
    for seed in seeds:
        chance = random.Random(seed)
        name = chance.choice(list(files))
        text = mutated(files[name], chance, EXTRA)
        outcome = run(arguments, files | {name: text})
        assert outcome.code in (0, 2, 3), text
        if outcome.code == 2:
            error = outcome.err.partition("error: ")[2].splitlines()
            located = len(error) > 2 and "^" in error[2]
            assert located or (len(error) == 2 and any(words in error[0] for words in ABOUT_THE_WHOLE)), (text, error)
            refused += 1
    assert refused


ABOUT_THE_WHOLE = ("does not exist", "holds no", "nothing to infer", "databases")
"""Errors that no one place in a file causes."""

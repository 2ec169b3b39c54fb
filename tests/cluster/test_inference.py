"""Inference on real workers against the same run on one machine."""

import os
import sys
import threading
import warnings
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from oracles.command import mostly
from oracles.sharing import CONVEX, SATURATING, UNKNOWN, VOTERS, voters, write_tables

from mostly import Model, MostlyError, MostlyWarning, load, tables
from mostly.cluster.inference import SharedProblem
from mostly.settings import Settings

CASES = Path(__file__).parent.parent / "cases"


@pytest.fixture(params=["two", "four"])
def cluster(request):
    return request.getfixturevalue(request.param)


def warnings_of(run):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MostlyWarning)
        return run(), [str(each.message) for each in caught if each.category is MostlyWarning]


@pytest.mark.parametrize("rules", ["", CONVEX], ids=["hard rules", "quantifiers"])
def test_workers_reach_the_optimum_of_one_machine(cluster, rules):
    model, data = Model(VOTERS + rules), voters()
    alone, shared = model.infer(data), model.infer(data, cluster=cluster)
    assert (shared.status, shared.method) == ("optimal", alone.method)
    assert shared.objective == pytest.approx(alone.objective, rel=1e-4)
    assert shared.bound <= alone.objective * (1 + 1e-9) and shared.violation <= 1e-4
    pd.testing.assert_frame_equal(shared["Votes"], alone["Votes"], atol=0.01)
    pd.testing.assert_frame_equal(*(each.rules.drop(columns="seconds") for each in (shared, alone)), atol=0.05)


def test_the_shares_split_the_program_and_exchange_values(cluster):
    model, data = Model(VOTERS), voters()
    whole = model.ground(data)
    with SharedProblem(cluster, model._bound.given(data).reader(), Settings()) as problem:
        problem.solve(Settings())
    rows = [share.rows.sum() for share in problem.shares]
    assert sum(rows) == whole.ground_rules and max(rows) < 1.3 * whole.ground_rules / len(rows)
    assert sorted(atom for share in problem.shares for atom in share.own) == list(range(whole.targets))
    assert min(share.ghosts for share in problem.shares) > 0 and problem.sent > 0


@pytest.mark.parametrize("rules", [SATURATING, UNKNOWN], ids=["saturating", "unknown condition"])
def test_descent_on_workers_does_as_well_as_on_one_machine(two, rules):
    model, data = Model(VOTERS + rules), voters(40)
    alone, shared = model.infer(data, method="local"), model.infer(data, cluster=two)
    assert (shared.status, shared.method) == ("local", "descent")
    assert shared.bound <= shared.objective <= alone.objective * 1.01 and shared.violation <= 1e-4


def test_rounds_are_those_of_one_machine(two):
    model, data = Model(VOTERS + UNKNOWN), voters(40)
    alone, shared = model.infer(data, rounds=2), model.infer(data, rounds=2, cluster=two)
    assert (shared.status, shared.method, shared.bound) == ("local", "rounds", None)
    assert shared.objective == pytest.approx(alone.objective, rel=1e-3)


@pytest.mark.parametrize("path", sorted(CASES.glob("soft-[!e]*.mostly")), ids=lambda path: path.stem)
def test_small_models_give_the_same_answers_and_warnings(two, path):
    (alone, said), (shared, heard) = (warnings_of(partial(load(path).infer, cluster=c)) for c in (None, two))
    assert (shared.status, heard) == (alone.status, said)
    assert (shared.objective or 0) == pytest.approx(alone.objective or 0, rel=1e-4, abs=1e-6)


def test_a_conflict_that_runs_through_all_shares_is_named(four):
    model = Model('target On(A) where Node(A)\nOn(A) & Next(A, B) -> On(B) .\nOn("0") .\n!On("7") .\npredicate Pad(N)')
    data = {"Node": [(n,) for n in range(8)], "Next": [(n, n + 1) for n in range(7)], "Pad": [(n,) for n in range(99)]}
    with pytest.warns(MostlyWarning, match=r'(?s)cannot all hold.*On\("\d+"\) & Next.*and 3 more'):
        assert model.infer(data, cluster=four).status == "infeasible"


def test_evidence_that_breaks_a_rule_and_idle_rules_and_targets_are_reported_once(two):
    model = Model(VOTERS + 'target Spare("x")\n1: Knows(A, A) -> Votes(A, "left")\n!Person("p7") .')
    (alone, said), (shared, heard) = (warnings_of(partial(model.infer, voters(), cluster=c)) for c in (None, two))
    assert shared.status == alone.status == "infeasible"
    assert heard == said and len(said) == 3


def test_an_error_in_one_share_reaches_the_user(two):
    data = voters()
    data["Knows"].append(("stranger", "p3"))
    with pytest.raises(MostlyError, match=r'needs Votes\("stranger"') as raised:
        Model(VOTERS).infer(data, cluster=two)
    assert raised.value.span.line == 6


def test_the_time_limit_stops_all_workers_with_a_true_bound(two):
    model, data = Model(VOTERS), voters()
    with pytest.warns(MostlyWarning, match=r"(?s)left broken.*Votes.*and 114 more"):
        found = model.infer(data, cluster=two, time_limit=1e-3)
    assert found.status == "limit" and found.bound <= model.infer(data).objective


def test_the_command_reads_files_from_the_users_folder_and_writes_the_answer(two, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_tables(tmp_path / "data", voters())
    Path("voters.mostly").write_text(VOTERS)
    command = "infer", "voters.mostly", "--data", "data", "--json"
    shared = mostly(*command, "--cluster", two.scheduler.address, "--out", "out")
    assert shared.code == 0, shared.err
    assert shared.json["objective"] == pytest.approx(mostly(*command).json["objective"], rel=1e-4)
    mostly(*command, "--out", "alone")
    assert "passes through the client" not in shared.err and os.listdir("out") == ["Votes.csv"]
    pd.testing.assert_frame_equal(pd.read_csv("out/Votes.csv"), pd.read_csv("alone/Votes.csv"), atol=0.01)


def test_the_client_writes_the_answer_if_a_worker_cannot_see_the_folder(two, tmp_path, monkeypatch):
    (tmp_path / "m.mostly").write_text("type N = 1..200\npredicate On(N)\ntarget On(A)\n1: On(A) ^2\n3: !On(A) ^2")
    monkeypatch.setattr(Path, "touch", lambda path: None)  # the workers look for the file that the client makes
    outcome = mostly("infer", tmp_path / "m.mostly", "--cluster", two.scheduler.address, "--out", tmp_path / "out")
    assert "passes through the client" in outcome.err and os.listdir(tmp_path / "out") == ["On.csv"]
    assert pd.read_csv(tmp_path / "out/On.csv").value.tolist() == pytest.approx([0.25] * 200, abs=1e-3)


def test_workers_that_find_different_files_are_refused(four, tmp_path):
    folders = [write_tables(tmp_path / str(seed), voters(seed=seed)) for seed in (0, 1)]
    readers = [Model(VOTERS)._bound.given(folder).reader() for folder in folders]
    odd_one = min(four.run(os.getpid).values())

    def read(*arguments):
        return readers[os.getpid() == odd_one](*arguments)

    with pytest.raises(MostlyError, match="have not all read the same data"), SharedProblem(four, read, Settings()):
        pass


def test_what_cannot_run_on_a_cluster_is_refused(two):
    with pytest.raises(MostlyError, match="cannot be explained"):
        Model("target Rain\n1: Rain").infer(cluster=two).explain("Rain")
    with pytest.raises(MostlyError, match="in logic boolean"):
        Model("logic boolean\ntarget Rain\n1: Rain").infer(cluster=two)
    unsendable = type("Rows", (list,), {})(voters()["Knows"])
    unsendable.lock = threading.Lock()
    with pytest.raises(MostlyError, match="cannot be sent to the cluster"):
        Model(VOTERS).infer(voters() | {"Knows": unsendable}, cluster=two)


@pytest.mark.parametrize("cluster", ["local", "local:0", "local:two", "somewhere", "", 4, object()], ids=type)
def test_a_cluster_that_is_none_is_refused(cluster):
    with pytest.raises(MostlyError, match="local:N"):
        Model("target Rain\n1: Rain").infer(cluster=cluster)


def test_without_dask_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    outcome = mostly("infer", CASES / "soft-implication.mostly", "--cluster", "local:2")
    assert outcome.code == 2 and 'pip install ".[cluster]"' in outcome.err


def test_weights_from_data_give_the_answer_of_one_machine(two):
    model = Model(VOTERS + "\n3 * Strength(A): !Votes(A, P) ^2")
    data = voters()
    data["Strength"] = [(person, (n % 7) / 7) for n, (person,) in enumerate(data["Person"])]
    alone, shared = model.infer(data), model.infer(data, cluster=two)
    assert shared.objective == pytest.approx(alone.objective, rel=2e-4)
    assert shared.rules.ground_rules.tolist() == alone.rules.ground_rules.tolist()
    assert shared.rules.cost.tolist() == pytest.approx(alone.rules.cost.tolist(), rel=0.02, abs=0.01)


def test_views_entity_tables_and_result_tables_reach_the_workers_and_come_back(two):
    model = Model("""
        predicate Year(R) real
        predicate Same(R, R)
        target Same(A, B) where Pair(A, B)
        3: Pair(A, B) & @Ramp[Year(A), 1990, 2010] -> Same(A, B) ^2
        1: !Same(A, B) ^2
    """)
    records = pd.DataFrame({"id": range(300), "year": [1980 + number % 40 for number in range(300)]})
    data = tables(records, key="id") | {"Pair": [(n, n + 1) for n in range(0, 280, 2)], "Same": [(298, 299)]}
    alone, shared = model.infer(data), model.infer(data, cluster=two)
    pd.testing.assert_frame_equal(shared.frame("Same"), alone.frame("Same"), atol=0.01)
    pd.testing.assert_frame_equal(shared.clusters("Same", 0.72), alone.clusters("Same", 0.72))

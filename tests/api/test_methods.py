"""The table of methods: every entry runs, no option is ignored in silence, and a limit has its reason."""

import warnings

import pytest
from oracles.command import mostly
from oracles.sharing import SATURATING, VOTERS, voters

from mostly import Model, MostlyError, MostlyWarning
from mostly.solvers.convex import stopping
from mostly.solvers.methods import METHODS

RAIN = "target Rain\n3: Rain\n1: !Rain"


@pytest.mark.parametrize(("task", "logic", "name"), [(m.task, m.logic, name) for m in METHODS for name in m.names])
def test_every_method_answers_without_a_warning(task, logic, name):
    model = Model(f"logic {logic}\n{RAIN}")
    with warnings.catch_warnings(action="error"):
        result = model.infer(method=name) if task == "map" else model.marginals(method=name, tolerance=0.05)
    assert result.status != "limit" and result.reason is None
    assert result["Rain"].value.item() > 0.5


@pytest.mark.parametrize(
    ("logic", "run", "message"),
    [
        ("fuzzy", lambda model: model.infer(rounds=2), "ignores the option rounds"),
        ("fuzzy", lambda model: model.ground().infer(rounds=2), "ignores the option rounds"),
        ("soft", lambda model: model.infer(rounds=2), "rounds changes nothing"),
        ("boolean", lambda model: model.marginals(method="exact", samples=10), "ignores the option samples"),
        ("boolean", lambda model: model.marginals(method="lifted", samples=10), "ignores the option samples"),
    ],
)
def test_an_ignored_option_draws_one_warning(logic, run, message):
    with pytest.warns(MostlyWarning, match=message) as caught:
        assert run(Model(f"logic {logic}\n{RAIN}"))["Rain"].value.item() > 0.5
    assert len(caught) == 1


def test_what_is_refused_is_refused_before_the_data_are_read():
    with pytest.raises(MostlyError, match="Use auto or local"):
        Model(RAIN).infer("no such folder", method="gibbs")
    with pytest.raises(MostlyError, match="the option rounds is for"):
        Model(f"logic boolean\n{RAIN}").infer("no such folder", rounds=2)


def test_least_violation_is_refused_where_marginals_are_scored(tmp_path):
    (tmp_path / "m.mostly").write_text('logic boolean\ntype T = {"a", "b"}\npredicate P(T)\ntarget P(X)\n1: P(X)')
    (tmp_path / "P.csv").write_text("a,1\nb,0\n")
    run = mostly("evaluate", tmp_path / "m.mostly", "--truth", f"P={tmp_path / 'P.csv'}", "--least-violation")
    assert "the option least_violation is for the most probable world" in run.err


def test_a_task_is_only_for_markov_logic_files(tmp_path):
    with pytest.warns(MostlyWarning, match="the option task has no effect"):
        Model(RAIN).export(tmp_path / "m.mostly", task="map")


@pytest.mark.filterwarnings("ignore:.*hard rules are left broken")
@pytest.mark.parametrize("rules", ["", SATURATING], ids=["convex", "non-convex"])
def test_time_is_a_reason(rules):
    result = Model(VOTERS + rules).ground(voters()).infer(time_limit=1e-9)
    assert (result.status, result.reason) == ("limit", "time")


@pytest.mark.parametrize(
    ("cap", "value", "reason"), [("MOST_ITERATIONS", 10, "iterations"), ("PATIENCE", -99, "stall")]
)
def test_the_command_gives_the_reason(monkeypatch, tmp_path, cap, value, reason):
    monkeypatch.setattr(stopping, cap, value)
    links = "".join(f"1: P({n}) -> P({n + 1}) ^2\n" for n in range(30))
    (tmp_path / "m.mostly").write_text(
        f"target P(X) where N(X)\n1: P(0) ^2\n1: !P(30) ^2\n{links}" + "".join(f"fact N({n})\n" for n in range(31))
    )
    assert mostly("infer", tmp_path / "m.mostly", "--json").json["reason"] == reason
    assert f"reason        {reason} (" in mostly("infer", tmp_path / "m.mostly").out

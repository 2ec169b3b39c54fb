"""Warnings of one kind are one message, and point at the caller's line."""

import threading
import warnings

import pytest
from oracles.command import mostly as run

import mostly
from mostly import examples
from mostly.errors import MostlyWarning, Source, Span, collected_warnings, flush_warnings, grouped_warnings, warn
from mostly.runtime.stopping import ThreadPool

IDLE_RULES = "fact Has(1, 0)\ntarget Sport(1)\n" + "".join(f"1: Has(P, {n}) -> Sport(P) ^2\n" for n in range(30))


def doubt(number):
    source = Source("m", "a\n" * 10)
    warn(f"doubt {number}", Span(source, 2 * number, 2 * number + 1), f"Remedy {number % 2}.")


def test_rules_without_groundings_draw_one_warning_at_the_callers_line():
    with pytest.warns(MostlyWarning) as caught:
        mostly.Model(IDLE_RULES).infer()
    [warning] = caught
    assert str(warning.message).startswith("29 rules have no groundings")
    assert ":4:1, " in str(warning.message) and "and 26 more" in str(warning.message)
    assert warning.filename == __file__


def test_the_command_groups_them_too(tmp_path):
    (tmp_path / "m.mostly").write_text(IDLE_RULES)
    assert run("infer", tmp_path / "m.mostly").err.count("warning:") == 1
    assert len(run("check", tmp_path / "m.mostly", "--json").json["warnings"]) == 1


def test_a_group_shows_the_first_in_full_and_counts_each_once():
    with pytest.warns(MostlyWarning) as caught, grouped_warnings():
        with ThreadPool(1) as pool:
            list(pool.map(doubt, [*range(6), 0]))
        warn("another kind")
    assert [str(each.message).splitlines() for each in caught] == [
        [
            *("m:1:1: doubt 0", "a", "^", "Remedy 0."),
            "There are 6 warnings of this kind. The others:",
            *("  m:2:1: doubt 1. Remedy 1.", "  m:3:1: doubt 2", "  m:4:1: doubt 3. Remedy 1.", "  and 2 more"),
        ],
        ["another kind"],
    ]


def test_a_flushed_warning_is_not_repeated_and_an_error_loses_none():
    with pytest.warns(MostlyWarning) as caught, pytest.raises(KeyError), grouped_warnings():
        doubt(0)
        flush_warnings()
        assert len(caught) == 1
        doubt(0)
        doubt(1)
        raise KeyError
    assert [str(each.message).partition("\n")[0] for each in caught] == ["m:1:1: doubt 0", "m:2:1: doubt 1"]


def test_a_run_does_not_take_the_warnings_of_another_thread():
    with pytest.warns(MostlyWarning, match="doubt 1"), collected_warnings() as collected:
        thread = threading.Thread(target=doubt, args=[1])
        thread.start()
        thread.join()
        doubt(2)
    assert [each.message for each in collected] == ["doubt 2"]


@pytest.mark.parametrize("example", [each.name for each in examples.listed()])
def test_a_clean_model_with_clean_data_draws_none(example):
    found = examples.find(example)
    with warnings.catch_warnings(action="error"):
        assert mostly.load(found.model).ground(found.data).targets

"""Folds in processes behave as folds in threads do."""

import os

import pytest

import mostly
from mostly import examples
from mostly.api import evaluation
from mostly.errors import warn
from mostly.evaluation.running import map_folds
from mostly.settings import Settings


def test_processes_give_the_same_predictions(monkeypatch):
    model = mostly.Model("target Young(A)\n1: Friend(A, B) & Young(A) -> Young(B) ^2\n1: !Young(A) ^2")
    data = {name: examples.find("profiling").data / f"{name}.csv" for name in ("Friend", "Young")}
    in_threads = model.evaluate(data, folds=2, learn=True, threads=2)
    monkeypatch.setattr(evaluation, "_MANY_LABELS", 0)
    assert model.evaluate(data, folds=2, learn=True, threads=2).predictions.equals(in_threads.predictions)


def test_warnings_and_errors_come_back_from_the_processes():
    parent = os.getpid()

    def job(fold, settings):
        if fold:
            raise mostly.MostlyError(f"elsewhere: {os.getpid() != parent}")
        warn("a warning")

    with (
        pytest.warns(mostly.MostlyWarning, match="a warning"),
        pytest.raises(mostly.MostlyError, match="elsewhere: True"),
    ):
        map_folds(job, [0, 1], Settings(threads=2), long=True)

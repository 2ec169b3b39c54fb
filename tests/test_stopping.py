"""The time limit and Ctrl-C reach every phase, and long work shows its progress."""

import _thread
import itertools
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

import mostly
from mostly import progress
from mostly.api.operation import operation
from mostly.api.result import answer_of
from mostly.errors import OutOfTime
from mostly.evaluation.running import map_folds
from mostly.grounding.engine import Engine
from mostly.runtime import stopping
from mostly.runtime.stopping import Cancelled, ThreadPool, check_cancelled, on_cancel, stoppable
from mostly.settings import Settings
from mostly.solvers.graph import score
from mostly.solvers.soft import sides

FOR_EVER = 120  # seconds: only a failing test waits so long


@pytest.fixture
def no_grace(monkeypatch):
    monkeypatch.setattr(stopping, "GRACE", 0)


def test_the_time_limit_cancels_nested_threads_and_library_calls(no_grace):
    stopped, unwound = threading.Event(), threading.Event()

    def call_a_library():
        with on_cancel(stopped.set):
            stopped.wait(FOR_EVER)
        with pytest.raises(Cancelled):
            check_cancelled()
        unwound.set()

    @stoppable("joining")
    def work():
        with ThreadPool(1) as pool:
            pool.submit(call_a_library).result()

    with pytest.raises(OutOfTime, match="0.5 s ran out while joining"), Settings(time_limit=0.5).enforced():
        work()
    assert stopped.wait(FOR_EVER) and unwound.wait(FOR_EVER)


def test_ctrl_c_does_not_wait_for_work_that_cannot_stop():
    released = threading.Event()

    @stoppable(None)
    def work():
        time.sleep(0.05)
        _thread.interrupt_main()
        released.wait(FOR_EVER)

    with pytest.raises(KeyboardInterrupt):
        work()
    assert stopping.has_abandoned_work()
    released.set()


def test_the_time_limit_interrupts_a_query_and_its_tables_are_dropped(no_grace):
    made, ended = [], threading.Event()

    @stoppable("grounding")
    def work():
        try:
            with Engine(1) as engine:
                made.append(engine.create({"a": np.arange(3)}))
                engine.map(engine.execute, ["SELECT sum(hash(range)) FROM range(1000000000000)"])
        finally:
            ended.set()

    with pytest.raises(OutOfTime), Settings(time_limit=0.5).enforced():
        work()
    assert ended.wait(FOR_EVER)
    with Engine(1) as engine:
        assert not {*made} & {name for (name,) in engine.execute("SHOW TABLES")}


@pytest.mark.parametrize("task", ["infer", "marginals", "learn", "evaluate"])
def test_every_task_gives_up_on_slow_data_and_names_the_phase(no_grace, task):
    released = threading.Event()

    def slow(people):
        released.wait(FOR_EVER)
        return np.ones(len(people))

    model = mostly.Model("target Y(A) where X(A)\n1: X(A) & Slow(A) -> Y(A) ^2\n1: !Y(A) ^2")
    data = {"X": [(n,) for n in range(40)], "Y": [(n, n % 2) for n in range(32)], "Slow": slow}
    with pytest.raises(mostly.MostlyError, match="time limit of 0.3 s ran out while (grounding|reading)"):
        getattr(model, task)(data, time_limit=0.3)
    released.set()


@pytest.mark.parametrize("checks", [0, 1, 2])
def test_a_search_that_runs_out_of_time_between_its_steps_keeps_its_best_answer(monkeypatch, checks):
    model = mostly.Model(
        "quantifier Many = ramp(0.2, 0.7)\ntarget P(X), K(X, Y)\ntype T = 1..3\npredicate P(T)\npredicate K(T, T)\n"
        "2: Many(Y, K(X, Y), P(Y)) -> P(X) ^2\n1: P(1) ^2\n1: K(X, Y) ^2\n1: !P(X) ^2"
    )
    problem, passed = model.ground(), itertools.count()

    def check_time(doing):
        if next(passed) >= checks:
            raise OutOfTime(doing)

    monkeypatch.setattr(sides, "check_time", check_time)
    result = problem.infer(method="local")
    assert (result.status, result.reason) == ("limit", "time")
    program = answer_of(result).grounding.program
    assert result.objective == pytest.approx(score(program, answer_of(result).values)[0])
    assert result.objective < score(program, np.zeros(program.atoms))[0]


def test_work_without_a_phase_ignores_the_time_limit(no_grace):
    with Settings(time_limit=1e-9).enforced():
        assert stoppable(None)(lambda: time.sleep(0.12) or "done")() == "done"


def test_folds_share_the_time_that_is_left():
    limits = map_folds(lambda _, settings: settings.time_limit, range(4), Settings(threads=2, time_limit=1e6))
    assert limits == pytest.approx([5e5, 5e5, 1e6, 1e6], rel=1e-3)


@pytest.fixture
def prompt(monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(progress, "_REFRESH", 0.001)
    monkeypatch.delenv("MOSTLY_PROGRESS", raising=False)
    yield
    mostly.show_progress(None)


class Screen:
    def __init__(self, terminal):
        self.lines, self.drawn, self.isatty = [], threading.Event(), lambda: terminal

    def write(self, text):
        if text:
            self.lines.append(text.strip("\r"))
        if "gap" in text:
            self.drawn.set()

    def flush(self):
        pass


@operation()
def solve_until(event, seconds):
    with progress.task("Solving") as update:
        update(0.5, "gap 1e-2")
        event.wait(seconds)


@pytest.mark.parametrize(
    ("terminal", "wanted", "variable", "shown"),
    [(True, None, "", True), (False, None, "", False), (False, True, "", True), (True, False, "", False)]
    + [(True, None, "0", False)],
)
def test_progress_shows_where_it_is_wanted_and_is_erased(prompt, monkeypatch, terminal, wanted, variable, shown):
    monkeypatch.setattr(sys, "stderr", screen := Screen(terminal))
    monkeypatch.setenv("MOSTLY_PROGRESS", variable)
    mostly.show_progress(wanted)
    solve_until(screen.drawn, FOR_EVER if shown else 0.05)
    if shown:
        assert screen.lines[-2].endswith("Solving [##########----------] gap 1e-2")
        assert screen.lines[-1] == " " * len(screen.lines[-2])
    else:
        assert not screen.lines


def test_short_work_is_quiet(monkeypatch):
    monkeypatch.setattr(progress, "DELAY", FOR_EVER)
    monkeypatch.setattr(sys, "stderr", screen := Screen(terminal=True))
    solve_until(screen.drawn, 0.05)
    assert not screen.lines


def test_a_notebook_gets_one_output_that_is_updated(prompt, monkeypatch):
    outputs, drawn = [], threading.Event()

    def display(content, raw, display_id):
        outputs.append(content)
        drawn.set()
        return SimpleNamespace(update=lambda new, raw: content.update(new))

    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None)))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    solve_until(drawn, FOR_EVER)
    assert outputs == [{"text/plain": ""}]

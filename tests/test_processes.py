"""Signals, full disks, scarce memory, daemons and containers."""

import multiprocessing
import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest
from oracles.command import mostly as run

from mostly.evaluation.running import map_folds
from mostly.grounding import engine
from mostly.grounding.limits import BYTES_A_ROW, row_limit
from mostly.runtime import resources
from mostly.settings import Settings

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.fixture
def model(tmp_path):
    (tmp_path / "m.mostly").write_text("target A\n1: A ^2")
    return tmp_path / "m.mostly"


@pytest.fixture
def control_groups(tmp_path, monkeypatch):
    def install(membership, files):
        (tmp_path / "membership").write_text(membership)
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        forget()

    def forget():
        resources.available_memory.cache_clear()
        resources._processor_quota.cache_clear()

    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("MOSTLY_MAX_GROUND_RULES", raising=False)
    yield install
    forget()


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/\n", {"cpu.max": "250000 100000\n", "memory.max": "160000000\n"}),
        (
            "0::/pod/job\n",
            {"pod/job/cpu.max": "max 100000", "pod/cpu.max": "300000 100000"}
            | {"pod/job/memory.max": "max", "pod/memory.max": "160000000"},
        ),
        (
            "4:memory:/docker/1\n2:cpu,cpuacct:/docker/1\n",
            {"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"}
            | {"memory/memory.limit_in_bytes": "160000000"},
        ),
    ],
)
def test_defaults_respect_a_containers_limits(control_groups, membership, files):
    control_groups(membership, files)
    assert Settings().workers == 3
    assert row_limit("soft") == 160_000_000 // BYTES_A_ROW


def test_without_a_quota_all_cores_are_used(control_groups):
    control_groups("2:cpu:/\n", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"})
    assert Settings().workers == 64


@pytest.mark.parametrize("method", ["execute", "fetch"])
def test_duckdb_running_out_of_memory_is_a_memory_error(monkeypatch, method):
    monkeypatch.setattr(engine, "available_memory", lambda: 4e6)
    monkeypatch.setattr(engine, "_database", engine._database.__wrapped__)
    with engine.Engine(1) as small, pytest.raises(MemoryError):
        getattr(small, method)("SELECT len(list(range)) AS n FROM range(50000000)")


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("can't start new thread")])
def test_the_command_says_that_memory_ran_out(model, monkeypatch, error):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(engine.Engine, "map", fail)
    outcome = run("infer", model)
    assert (outcome.code, outcome.err.splitlines()[0]) == (2, "error: the model does not fit in memory")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("arguments", [["--help"], ["example"]])
def test_output_that_cannot_be_written_is_one_line(arguments):
    with open("/dev/full", "w") as full:
        done = subprocess.run([sys.executable, "-m", "mostly", *arguments], stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (2, b"error: cannot write: No space left on device\n")


@posix
@pytest.mark.parametrize("module", ["typer", "lark"])
def test_ctrl_c_during_an_import_leaves_no_traceback(model, module):
    script = f"""
import signal, sys
class Interrupting:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError("initialisation failed")
sys.meta_path.insert(0, Interrupting())
from mostly.cli import run
run()
"""
    done = subprocess.run([sys.executable, "-c", script, "infer", model], capture_output=True, text=True)
    assert done.returncode == 130
    assert "Traceback" not in done.stderr


def test_a_daemon_runs_its_folds_itself(monkeypatch):
    monkeypatch.setattr(multiprocessing, "current_process", lambda: SimpleNamespace(daemon=True))
    assert map_folds(lambda *_: os.getpid(), [0, 1], Settings(threads=2), long=True) == [os.getpid()] * 2


@posix
@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_no_worker_or_temporary_file_outlives_its_parent(tmp_path, ending):
    script = """
import os, tempfile, time
from mostly.api.operation import operation
from mostly.evaluation.running import map_folds
from mostly.settings import Settings
def job(fold, settings):
    tempfile.mkstemp()
    os.write(1, b"working\\n")
    time.sleep(600)
with operation():
    map_folds(job, [0, 1], Settings(threads=2), long=True)
"""
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, env=environment) as parent:
        assert [parent.stdout.readline(), parent.stdout.readline()] == [b"working\n"] * 2
        children = psutil.Process(parent.pid).children(recursive=True)
        getattr(parent, ending)()
        try:
            parent.communicate(timeout=60)  # the pipe closes when the last child has ended
        except subprocess.TimeoutExpired:
            for child in children:
                child.kill()
            raise
    assert parent.returncode == -(signal.SIGTERM if ending == "terminate" else signal.SIGKILL)
    assert not list(tmp_path.iterdir())

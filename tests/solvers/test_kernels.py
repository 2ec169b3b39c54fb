"""Compiling, caching and loading kernels."""

import os
import subprocess
import sys
import time
from typing import NamedTuple

import numpy as np
import pytest
from numpy.typing import NDArray
from oracles.command import mostly

from mostly import progress
from mostly.api import compiling
from mostly.errors import MostlyWarning
from mostly.runtime import cache, clock
from mostly.settings import Settings
from mostly.solvers.native import TwoD, build, calls, machine, native

posix = pytest.mark.skipif(os.name != "posix", reason="needs file modes")
FACTOR = 2.0


class Pair(NamedTuple):
    table: TwoD[NDArray[np.float64 | np.int32]]
    out: NDArray[np.float64]


def scaled(value):
    return FACTOR * value


def add_columns(pair: Pair, column: int, shift: float) -> tuple[float, float]:
    total = 0.0
    for row in range(len(pair.out)):
        pair.out[row] = scaled(pair.table[row, column]) + shift
        total += pair.out[row]
    return total, shift


def run(dtype=np.float64):
    """Calls a kernel that this process has not yet loaded."""
    pair = Pair(np.arange(6, dtype=dtype).reshape(2, 3), np.zeros(2))
    assert native(add_columns)(pair, 1, 0.5) == (11, 0.5)
    assert pair.out.tolist() == [2.5, 8.5]


class Notices(progress.Display):
    def __init__(self):
        self.said = []

    def notice(self, message):
        self.said.append(message)


@pytest.fixture
def said():
    calls._said.clear()
    with progress.showing(display := Notices()):
        yield display.said


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MOSTLY_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_a_kernel_compiles_once_for_each_layout_and_says_so_once(folder, said):
    run()
    run(np.int32)
    assert (len(said), len(list(folder.glob("*.o")))) == (1, 2)
    calls._said.clear()
    run()
    assert len(said) == 1


def test_the_name_changes_with_a_constant_that_a_helper_reads(monkeypatch):
    before = machine.file_name(add_columns, ())
    monkeypatch.setitem(scaled.__globals__, "FACTOR", 3.0)
    machine.fingerprint.cache_clear()
    after = machine.file_name(add_columns, ())
    machine.fingerprint.cache_clear()
    assert after != before


def test_damaged_and_swapped_files_are_not_read(folder):
    cache.write("a", b"code")
    assert cache.read("a") == b"code"
    (folder / "b").write_bytes((folder / "a").read_bytes())
    (folder / "a").write_bytes((folder / "a").read_bytes()[:-1])
    assert cache.read("a") is cache.read("b") is None


@posix
@pytest.mark.parametrize("opened", [".", "a"])
def test_nothing_that_anyone_may_write_is_read(folder, opened):
    cache.write("a", b"code")
    (folder / opened).chmod(0o777)
    assert cache.read("a") is None


@posix
@pytest.mark.parametrize("obstacle", ["not a folder", "other users"])
def test_a_kernel_runs_without_any_cache_and_says_so_once(folder, said, obstacle):
    if obstacle == "not a folder":
        folder.write_text("a file where the folder should be")
    else:
        folder.mkdir()
        folder.chmod(0o777)
    with pytest.warns(MostlyWarning, match=f"cannot be kept in .*{obstacle}") as caught:
        run()
        run()
    assert len(caught) == 1
    assert "later runs" not in said[0]


@posix
def test_new_folders_are_closed_to_others_whatever_the_umask(folder, monkeypatch):
    monkeypatch.setenv("MOSTLY_CACHE", str(folder / "inner"))
    before = os.umask(0)
    try:
        assert cache.write("a", b"code") is None
    finally:
        os.umask(before)
    assert [path.stat().st_mode & 0o777 for path in (folder, folder / "inner")] == [0o755, 0o755]


def test_a_kernel_falls_back_on_numba_and_says_so_once(folder, said, monkeypatch):
    monkeypatch.delattr(build, "object_code")
    with pytest.warns(MostlyWarning, match="anew in every run") as caught:
        run()
        run()
    assert len(caught) == 1
    assert not list(folder.glob("*.o"))


def test_compiling_is_not_charged_to_the_time_limit(folder, monkeypatch):
    now = [time.monotonic()]
    compile_kernel = build.object_code

    def taking_an_hour(*arguments):
        now[0] += 3600
        return compile_kernel(*arguments)

    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(clock, "_pauses", [])
    monkeypatch.setattr(build, "object_code", taking_an_hour)
    settings = Settings(time_limit=5, started=now[0] - 1)
    run()
    now[0] += 1
    assert settings.seconds_left == pytest.approx(3)


@pytest.mark.parametrize("options", [[], ["--portable"]])
def test_after_mostly_compile_no_declared_variant_is_compiled(folder, said, monkeypatch, options):
    monkeypatch.setattr(compiling, "all_kernels", lambda: [native(add_columns)])
    assert [mostly("compile", "--json", *options).json["compiled"] for _ in range(2)] == [2, 0]
    run()
    run(np.int32)
    assert not said


def test_mostly_compile_refuses_a_folder_that_runs_would_not_use(folder):
    folder.write_text("a file where the folder should be")
    outcome = mostly("compile")
    assert outcome.code == 2 and "it is not a folder" in outcome.err


def test_every_kernel_of_the_package_can_be_compiled_ahead():
    found = compiling.all_kernels()
    assert len(found) > 40 and [each.function for each in found if not each.variants] == []


def test_a_worker_fills_the_cache_even_with_numbas_jit_disabled(folder):
    from mostly.solvers.convex.working_set import _count

    entry = f"{_count.function.__module__}:_count:0"
    command = [sys.executable, "-m", "mostly.solvers.native.ahead", str(os.getpid()), "host", entry]
    subprocess.run(command, check=True, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert _count.cached(_count.variants[0])


def test_strided_arrays_are_refused():
    with pytest.raises(TypeError, match="contiguous"):
        native(add_columns)(Pair(np.zeros((2, 3)), np.zeros(4)[::2]), 0, 0.0)


def test_a_solve_with_a_warm_cache_never_imports_numba():
    script = """
import sys, numpy as np
from mostly.program.hinges import Hinges, Penalties
from mostly.settings import Settings
from mostly.solvers.convex import solve_convex
rows = Hinges(np.array([0, 2]), np.array([0, 1]), -np.ones(2), np.ones(1), np.zeros(1, int))
found = solve_convex(rows, 2, Penalties(np.ones(1), *np.zeros((2, 1), bool)), Settings())
print(found.status, "numba" in sys.modules)
"""
    runs = [subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True) for _ in "12"]
    assert runs[1].stdout == "optimal False\n"

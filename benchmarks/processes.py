"""Timing whole processes, and printing the results as Markdown."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

MOSTLY = str(Path(sys.executable).with_name("mostly"))


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    """Peak resident memory."""
    output: str
    capped: bool


# A child's peak memory starts at its parent's size, so a small process in between does the measuring.
_MEASURE = """
import os, resource, signal, sys, time
report, cap, memory, *command = sys.argv[1:]
if int(memory):
    resource.setrlimit(resource.RLIMIT_AS, (int(memory) << 20,) * 2)
started = time.perf_counter()
child = os.posix_spawnp(command[0], command, os.environ)
signal.signal(signal.SIGALRM, lambda *_: os.kill(child, signal.SIGKILL))
signal.setitimer(signal.ITIMER_REAL, float(cap))
_, status, usage = os.wait4(child, 0)
signal.setitimer(signal.ITIMER_REAL, 0)
with open(report, "w") as file:
    print(time.perf_counter() - started, usage.ru_maxrss / 1024, os.waitstatus_to_exitcode(status), file=file)
"""


def run(command: Sequence[object], *, cap: float = 3600, megabytes: int = 0, env: dict[str, str] | None = None) -> Run:
    """Run to the end, or for `cap` seconds. A command that fails raises.

    `megabytes` limits the address space of each of its processes.
    """
    with tempfile.NamedTemporaryFile("r") as report:
        words = [sys.executable, "-S", "-c", _MEASURE, report.name, str(cap), str(megabytes), *map(str, command)]
        done = subprocess.run(words, capture_output=True, text=True, env=os.environ | (env or {}), check=True)
        seconds, megabytes, code = map(float, report.read().split())
    if code and seconds < cap:
        raise RuntimeError(f"{' '.join(map(str, command))} failed with {code:.0f}:\n{done.stderr[-2000:]}")
    return Run(seconds, megabytes, done.stdout, seconds >= cap)


def median_run(command: Sequence[object], repeats: int, *, cap: float = 3600, enough: float = 15) -> Run:
    """The median time of several runs. A run longer than `enough` seconds is not repeated."""
    runs = [run(command, cap=cap)]
    runs += [run(command, cap=cap) for _ in range(repeats - 1 if runs[0].seconds < enough else 0)]
    seconds = statistics.median(each.seconds for each in runs)
    return replace(runs[-1], seconds=seconds, megabytes=max(each.megabytes for each in runs))


def print_header(*titles: str) -> None:
    print_row(*titles)
    print("|" + "---|" * len(titles), flush=True)


def print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)

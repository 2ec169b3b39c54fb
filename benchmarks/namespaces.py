"""A scheduler, its workers and the command, each in a network namespace of its own. Needs root and iproute2.

The namespaces are joined by a bridge inside one more, so nothing has a route to this machine's network or beyond.

python benchmarks/namespaces.py [--size PEOPLE] [--workers N]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import workloads
from processes import MOSTLY, print_header, print_row, run

PREFIX = f"mostly{os.getpid()}"
SWITCH = f"{PREFIX}-switch"
SCHEDULER = "tcp://10.77.0.1:8786"


def ip(*words: str) -> str:
    return subprocess.run(["ip", *words], check=True, stdout=subprocess.PIPE, text=True).stdout


def add_namespace(name: str, stack: ExitStack) -> None:
    ip("netns", "add", name)
    stack.callback(ip, "netns", "delete", name)
    ip("-n", name, "link", "set", "lo", "up")


def add_machine(number: int, stack: ExitStack) -> str:
    name, port = f"{PREFIX}-{number}", f"port{number}"
    add_namespace(name, stack)
    ip("-n", SWITCH, "link", "add", port, "type", "veth", "peer", "name", "eth0", "netns", name)
    ip("-n", SWITCH, "link", "set", port, "master", "bridge0", "up")
    ip("-n", name, "address", "add", f"10.77.0.{number}/24", "dev", "eth0")
    ip("-n", name, "link", "set", "eth0", "up")
    return name


def start_dask(machine: str, number: int, words: list[str], scratch: Path, stack: ExitStack) -> None:
    host = f"10.77.0.{number}"
    options = ["--host", host, "--no-dashboard", "--dashboard-address", f"{host}:0"]
    command = ["ip", "netns", "exec", machine, sys.executable, "-m", "dask", *words, *options]
    quiet = os.environ | {"DASK_LOGGING__DISTRIBUTED": "error", "TMPDIR": str(scratch)}
    stack.callback(stack.enter_context(subprocess.Popen(command, env=quiet)).kill)


def bytes_sent(machine: str) -> int:
    return json.loads(ip("-n", machine, "-json", "-stats", "link", "show", "eth0"))[0]["stats64"]["tx"]["bytes"]


def main(size: int, count: int, scratch: Path, stack: ExitStack) -> None:
    model = workloads.make("voters", scratch / "voters", scratch, size=size)
    add_namespace(SWITCH, stack)
    ip("-n", SWITCH, "link", "add", "bridge0", "up", "type", "bridge")
    scheduler, client, *workers = (add_machine(number, stack) for number in range(1, count + 3))
    start_dask(scheduler, 1, ["scheduler", "--port", "8786"], scratch, stack)
    for number, worker in enumerate(workers, 3):
        start_dask(worker, number, ["worker", SCHEDULER, "--nthreads", "1", "--no-nanny"], scratch, stack)
    inside = ["ip", "netns", "exec", client]
    waiting = f"from distributed import Client; Client({SCHEDULER!r}).wait_for_workers({count}, timeout=60)"
    run([*inside, sys.executable, "-c", waiting])

    print_header("Run", "Time", "Status", "Objective", "Bound")
    command, objectives = [MOSTLY, "infer", model, "--json", "--out", scratch / "out"], []
    for title, words in (("one process", command), (f"{count} workers", [*inside, *command, "--cluster", SCHEDULER])):
        answer = json.loads((timed := run(words)).output)
        print_row(
            title, f"{timed.seconds:.1f} s", answer["status"], f"{answer['objective']:.7g}", f"{answer['bound']:.7g}"
        )
        objectives.append(answer["objective"])
    print()
    print_header("Namespace", "Bytes sent")
    for title, machine in [("scheduler", scheduler), ("command", client), *(("worker", each) for each in workers)]:
        print_row(title, f"{bytes_sent(machine):,}")
    if abs(objectives[1] - objectives[0]) > 1e-4 * objectives[0]:
        sys.exit("the objectives differ by more than the tolerance")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=int, default=140_000, help="people")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary, ExitStack() as cleanup:
        main(options.size, options.workers, Path(temporary), cleanup)

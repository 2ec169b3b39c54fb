"""Workers and clients that are killed or interrupted."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pytest
from oracles.command import mostly
from oracles.sharing import VOTERS, voters, write_tables

from mostly import Model
from mostly.checkpoints import FILE_NAME
from mostly.cluster import inference
from mostly.cluster import workers as group
from mostly.cluster.connection import connect
from mostly.cluster.jobs import Jobs
from mostly.solvers import snapshots

# Information moves one link an iteration, so a long chain of linear rules keeps the solver busy for many checks.
CHAIN = 'target On(A) where Node(A)\n1: On(A) & Next(A, B) -> On(B)\n9: On("0")\n0.002: !On(A)\nOn(A) <= 0.9 .'


def chain(length):
    return {"Node": [(n,) for n in range(length)], "Next": [(n, n + 1) for n in range(length - 1)]}


def kill_last_worker(client):
    os.kill(max(client.run(os.getpid).items())[1], signal.SIGKILL)


def test_lost_workers_lose_neither_the_solve_nor_the_chains(monkeypatch, caplog):
    model, data, seen = Model(CHAIN), chain(120), []
    monkeypatch.setattr(snapshots, "PAUSE", 1e-9)
    monkeypatch.setattr(group, "GRACE", 0.5)
    with connect("local:3") as client, caplog.at_level("INFO", "mostly"):

        def join_and_kill(*parts, join=snapshots.join_snapshots):
            seen.append(join(*parts))
            if len(seen) == 1:
                kill_last_worker(client)
            return seen[-1]

        monkeypatch.setattr(inference, "join_snapshots", join_and_kill)
        found = model.infer(data, cluster=client)
        assert found.status == "optimal" and found.objective == pytest.approx(model.infer(data).objective, rel=1e-4)
        assert caplog.text.count("is being rebuilt") == 1 and len(client.nthreads()) == 2
        counts = [snapshot.iterations for snapshot in seen]
        assert counts == sorted(set(counts)) and len(counts) > 1, "the solve went on, and did not start again"

        streams = [np.random.default_rng(chain) for chain in range(4)]
        with Jobs(client).chains(lambda chain, sweeps: streams[chain].random(sweeps), 4, []) as advance:
            first = advance(3)
            kill_last_worker(client)
            draws = np.hstack([first, advance(2)])
        assert np.array_equal(draws, [stream.random(5) for stream in streams])


@pytest.mark.slow
def test_a_worker_that_is_lost_while_the_answer_is_written_leaves_a_whole_file(monkeypatch, tmp_path):
    (tmp_path / "voters.mostly").write_text(VOTERS)
    command = "infer", tmp_path / "voters.mostly", "--data", write_tables(tmp_path / "data", voters()), "--out"
    monkeypatch.setattr(group, "GRACE", 0.5)
    with connect("local:2") as client:

        def kill_and_write(*arguments, write=inference.write_predicates, **options):
            if len(client.nthreads()) == 2:
                kill_last_worker(client)
            return write(*arguments, **options)

        monkeypatch.setattr(inference, "write_predicates", kill_and_write)
        outcome = mostly(*command, tmp_path / "shared", "--cluster", client.scheduler.address)
    mostly(*command, tmp_path / "alone")
    assert outcome.code == 0 and "is being rebuilt" in outcome.err and os.listdir(tmp_path / "shared") == ["Votes.csv"]
    pd.testing.assert_frame_equal(*(pd.read_csv(tmp_path / n / "Votes.csv") for n in ("shared", "alone")), atol=0.01)


def start_until_checkpoint(folder, *options):
    (folder / "chain.mostly").write_text(CHAIN.replace("0.002", "0.0002"))
    words = ["infer", folder / "chain.mostly", "--data", write_tables(folder / "data", chain(1500))]
    words += ["--checkpoint", folder / "saved", "--json", "--out", folder / "out"]
    (folder / "scratch").mkdir()
    script = "from mostly.solvers import snapshots; snapshots.PAUSE = 0.01; from mostly.cli.app import main; main()"
    command, scratch = [sys.executable, "-c", script, *words, *options, "--quiet"], {"TMPDIR": str(folder / "scratch")}
    process = psutil.Popen(command, stderr=subprocess.PIPE, text=True, env=os.environ | scratch)
    while not (folder / "saved" / FILE_NAME).exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)
    return process, words


def test_ctrl_c_leaves_only_a_checkpoint_which_one_machine_resumes(tmp_path):
    process, words = start_until_checkpoint(tmp_path, "--cluster", "local:2")
    workers = process.children(recursive=True)
    sockets = [socket for each in (process, *workers) for socket in each.net_connections()]
    process.send_signal(signal.SIGINT)
    assert (process.communicate(timeout=30)[1].strip(), process.returncode) == ("", 130)
    assert {end.ip for socket in sockets for end in (socket.laddr, socket.raddr) if end} == {"127.0.0.1"}
    assert len(workers) == 2 and not any(worker.is_running() for worker in workers)
    assert os.listdir(tmp_path / "saved") == [FILE_NAME]
    assert not (tmp_path / "out").exists() and not os.listdir(tmp_path / "scratch")
    resumed = mostly(*words)
    assert "Resuming from" in resumed.err and resumed.json["status"] == "optimal"


@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_no_worker_and_no_temporary_file_outlives_the_client(tmp_path, ending):
    process, _ = start_until_checkpoint(tmp_path, "--cluster", "local:1")
    (worker,) = process.children()
    getattr(process, ending)()
    process.communicate(timeout=30)  # the worker shares the pipe, so this waits for it too
    assert not os.listdir(tmp_path / "scratch")
    with contextlib.suppress(psutil.NoSuchProcess):
        assert psutil.wait_procs([worker], timeout=1)[0] or worker.status() == psutil.STATUS_ZOMBIE


def test_a_killed_run_resumes(tmp_path):
    process, words = start_until_checkpoint(tmp_path)
    process.kill()
    process.communicate()
    resumed = mostly(*words, "--threads", 1)
    assert "Resuming from" in resumed.err and resumed.json["status"] == "optimal"
    assert resumed.json["objective"] == pytest.approx(0.1 * 9 + 1500 * 0.9 * 0.0002, rel=1e-4)


def test_workers_resume_from_the_checkpoint_of_one_machine(two, tmp_path):
    model, data = Model(VOTERS), voters(500)
    alone = model.infer(data, checkpoint=tmp_path)._answer.solution
    shared = model.infer(data, checkpoint=tmp_path, cluster=two, tolerance=1e-2)._answer.solution
    assert shared.status == "optimal" and shared.history[0][1:3] == pytest.approx((alone.objective,) * 2, rel=1e-2)

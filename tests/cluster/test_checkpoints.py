"""Checkpoints on one machine: resuming, refusing, and the format of version 1."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from oracles.sharing import CONVEX, SATURATING, UNKNOWN, VOTERS, voters

from mostly import Model, MostlyError, load
from mostly.checkpoints import FILE_NAME, Checkpoint
from mostly.program.hinges import Hinges, Penalties
from mostly.solvers import snapshots
from mostly.solvers.context import Snapshot
from mostly.solvers.convex import stopping
from mostly.solvers.snapshots import keyed_duals, restored_duals

VERSION_1 = Path(__file__).parent / "version-1"


class Killed(Exception):
    pass


def run_until(saves, model, data, folder, **options):
    def save(self, snapshot, really=Checkpoint.save):
        really(self, snapshot)
        if (left.pop()) == 0:
            raise Killed

    left = list(range(saves))
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Killed):
        patch.setattr(snapshots, "PAUSE", 0.0)
        patch.setattr(Checkpoint, "save", save)
        model.infer(data, checkpoint=folder, **options)
    return manifest_in(folder)


def manifest_in(folder):
    with np.load(folder / FILE_NAME) as arrays:
        return json.loads(arrays["manifest"].tobytes())


def rewrite(folder, manifest=None, **changed):
    text = json.dumps(manifest_in(folder) | (manifest or {})).encode()
    with np.load(folder / FILE_NAME) as arrays:
        kept = dict(arrays)
    np.savez(folder / FILE_NAME, **kept | changed | {"manifest": np.frombuffer(text, np.uint8)})


@pytest.mark.parametrize("rules", ["", CONVEX], ids=["plain", "convex quantifier"])
def test_a_convex_solve_goes_on_from_where_it_was(tmp_path, monkeypatch, rules):
    monkeypatch.setattr(stopping, "POLISH_WORK", 0)
    model, data = Model(VOTERS + rules), voters(300)
    whole = model.infer(data, tolerance=1e-8)._answer.solution
    done = run_until(4, model, data, tmp_path, tolerance=1e-8)["iterations"]
    resumed = model.infer(data, checkpoint=tmp_path, tolerance=1e-8)._answer.solution
    assert resumed.status == "optimal" and resumed.objective == pytest.approx(whole.objective, rel=1e-8)
    assert 0 < resumed.iterations - done < whole.iterations


@pytest.mark.parametrize(
    "rules, saves, rounds, done",
    [(SATURATING, 3, None, 0), (UNKNOWN, 2, None, 2), (UNKNOWN, 8, None, 5), (UNKNOWN, 2, 3, 2)],
    ids=["descent", "first rounds", "after the rounds", "only rounds"],
)
def test_rounds_and_descents_go_on_from_where_they_were(tmp_path, rules, saves, rounds, done):
    model, data = Model(VOTERS + rules), voters(30)
    whole = model.infer(data, rounds=rounds)
    assert run_until(saves, model, data, tmp_path, rounds=rounds)["rounds_done"] == done
    resumed = model.infer(data, checkpoint=tmp_path, rounds=rounds)
    assert (resumed.status, resumed.method) == (whole.status, whole.method)
    assert resumed.objective == pytest.approx(whole.objective, rel=1e-3)


def test_forces_find_their_rows_in_any_order_and_numbering():
    penalties = Penalties(np.array([1.0, np.inf, 2.0]), np.array([False, False, True]), np.zeros(3, bool))
    index, scale = np.array([0, 1, 1, 0, 1, 2, 0, 2], np.int32), np.tile([1.0, -1.0], 4)
    rows = Hinges(np.arange(0, 9, 2), index, scale, np.zeros(4), np.array([0, 0, 1, 2], np.int32))
    keys, forces = keyed_duals(rows, penalties, np.arange(3, dtype=np.int32), np.array([0.1, 0.2, 0.3, 9.0]))
    other = rows.take(np.arange(4)[::-1])
    other.index[:] = 2 - other.index
    values, snapshot = np.array([0.25, 0.5, 1.0]), Snapshot(points=np.zeros((1, 3)), keys=keys, duals=forces)
    found = restored_duals(other, penalties, np.array([2, 1, 0], np.int32), values, snapshot)
    assert found.tolist() == [2 * 2.0 * (1.0 - 0.25), 0.3, 0.2, 0.1]


@pytest.fixture
def saved(tmp_path):
    return Path(shutil.copytree(VERSION_1, tmp_path / "saved"))


def test_a_checkpoint_of_version_1_still_resumes(saved):
    """The files are kept for good: never make them anew."""
    model = load(saved / "model.mostly")
    _, objective, bound, _ = model.infer(checkpoint=saved)._answer.solution.history[0]
    assert (objective, bound) == pytest.approx((model.infer().objective,) * 2, rel=1e-4)


def test_comments_and_layout_do_not_make_another_model(saved):
    rewrite(saved, {"model": "# as another release prints it\n" + manifest_in(saved)["model"].replace(" & ", "  &&  ")})
    assert load(saved / "model.mostly").infer(checkpoint=saved).status == "optimal"


@pytest.mark.parametrize(
    "spoil, message",
    [
        (lambda folder: rewrite(folder, {"version": 2}), "version 2"),
        (lambda folder: rewrite(folder, {"rounds_asked": 3}), "with --rounds 3"),
        (lambda folder: rewrite(folder, points=np.zeros((1, 1))), "damaged"),
        (lambda folder: rewrite(folder, forces=np.array([np.nan])), "damaged"),
        (lambda folder: rewrite(folder, points=np.array([{"needs": "a pickle"}])), "damaged"),
        (lambda folder: (folder / FILE_NAME).write_bytes((folder / FILE_NAME).read_bytes()[:-40]), "damaged"),
        (lambda folder: (folder / FILE_NAME).write_text(""), "damaged"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_and_kept(saved, spoil, message):
    spoil(saved)
    before = (saved / FILE_NAME).read_bytes()
    with pytest.raises(MostlyError, match=message):
        load(saved / "model.mostly").infer(checkpoint=saved)
    assert (saved / FILE_NAME).read_bytes() == before


def test_other_models_and_data_are_refused_but_reordered_rows_are_not(tmp_path):
    data = voters(20)
    Model(VOTERS).infer(data, checkpoint=tmp_path)
    assert (
        Model(VOTERS).infer({name: rows[::-1] for name, rows in data.items()}, checkpoint=tmp_path).status == "optimal"
    )
    with pytest.raises(MostlyError, match="another model"):
        Model(VOTERS.replace("0.3:", "0.31:")).infer(data, checkpoint=tmp_path)
    with pytest.raises(MostlyError, match="other data: the rows of knows differ"):
        Model(VOTERS).infer(data | {"Knows": data["Knows"][1:]}, checkpoint=tmp_path)
    with pytest.raises(MostlyError, match="for soft logic"):
        Model("logic boolean\ntarget Rain\n1: Rain").infer(checkpoint=tmp_path)
    with pytest.raises(MostlyError, match="is not a folder"):
        Model(VOTERS).infer(data, checkpoint=tmp_path / FILE_NAME)


def test_an_interrupted_save_keeps_the_last_checkpoint_and_leaves_nothing_else(saved, monkeypatch):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    rewrite(saved, forces=np.zeros(0), keys=np.zeros(0, np.uint64))
    before = {path.name: path.read_bytes() for path in saved.iterdir()}
    (saved / f".{'0' * 16}.npz").write_text("left by a run that was killed as it saved")
    monkeypatch.setattr("os.fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        load(saved / "model.mostly").infer(checkpoint=saved)
    assert {path.name: path.read_bytes() for path in saved.iterdir()} == before

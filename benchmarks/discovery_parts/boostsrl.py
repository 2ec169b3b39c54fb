"""BoostSRL's RDN-Boost, with 20 trees of depth 3."""

import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
from processes import Run, run

TREES = 20


def predict(jar: Path, modes: Path, split: Path, predicate: str, cap: float) -> tuple[Run, np.ndarray, np.ndarray]:
    """Its learning run, the test labels and their predictions. There are none if `cap` seconds were too few."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for half in ("train", "test"):
            _write(split / half, Path(half), predicate, modes)
        common = ["java", "-jar", jar, "-target", predicate, "-trees", TREES]
        learning = run([*common, "-l", "-train", "train", "-negPosRatio", 2], cap=cap)
        if learning.capped:
            return learning, np.zeros(0), np.zeros(0)
        tested = ["-i", "-test", "test", "-model", "train/models", "-testNegPosRatio", -1]
        run([*common, *tested, "-aucJarPath", jar.parent])
        lines = Path(f"test/results_{predicate}.db").read_text().splitlines()
    false = np.array([line.startswith("!") for line in lines])
    chances = np.array([float(line.split()[-1]) for line in lines])
    return learning, 1.0 - false, np.where(false, 1 - chances, chances)


def _write(source: Path, half: Path, predicate: str, modes: Path) -> None:
    def atoms(name: str, table: pd.DataFrame) -> str:
        return "".join(f"{name}({','.join(map(str, row))}).\n" for row in table.itertuples(index=False))

    truth = pd.read_csv(source / f"{predicate}.truth.csv")
    facts = [path for path in sorted(source.glob("*.csv")) if not path.stem.startswith(f"{predicate}.")]
    texts = {
        "pos": atoms(predicate, truth[truth.value == 1].drop(columns="value")),
        "neg": atoms(predicate, truth[truth.value == 0].drop(columns="value")),
        "facts": "".join(atoms(path.stem, pd.read_csv(path)) for path in facts),
        "bk": "usePrologVariables: true.\nsetParam: nodeSize=2.\nsetParam: maxTreeDepth=3.\n"
        + "".join(f"mode: {line}\n" for line in modes.read_text().split()),
    }
    half.mkdir()
    for kind, text in texts.items():
        (half / f"{half.name}_{kind}.txt").write_text(text)

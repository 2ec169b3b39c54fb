"""AnyBURL on two threads, scored by its own evaluator."""

import tempfile
from contextlib import chdir
from pathlib import Path

from processes import run


def rank(jar: Path, folder: Path, seconds: int) -> tuple[float, int, float, float]:
    """The filtered MRR, the number of rules, and the seconds of learning and of ranking."""
    common = {
        "PATH_TRAINING": folder / "train.txt",
        "PATH_VALID": folder / "valid.txt",
        "PATH_TEST": folder / "test.txt",
        "SAFE_PREFIX_MODE": "true",
        "WORKER_THREADS": 2,
    }
    rules = f"rules-{seconds}"
    steps = {
        "Learn": {"PATH_OUTPUT": "rules", "SNAPSHOTS_AT": seconds},
        "Apply": {"PATH_RULES": rules, "PATH_OUTPUT": "ranking", "TOP_K_OUTPUT": 100},
        "Eval": {"PATH_PREDICTIONS": "ranking", "TOP_K": 100},
    }
    runs = []
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for step, settings in steps.items():
            Path("settings").write_text("".join(f"{key} = {value}\n" for key, value in (common | settings).items()))
            command = ["java", "-Xmx8G", "-cp", jar, f"de.unima.ki.anyburl.{step}", "settings"]
            # Learning ends with the code 1 even when it has written its rules.
            runs.append(run(["sh", "-c", f'"$@" || test {step} = Learn -a -s {rules}', "sh", *command]))
        count = len(Path(rules).read_text().splitlines())
    figures = runs[2].output.replace("-----", "").split()
    return float(figures[-1]), count, runs[0].seconds, runs[1].seconds

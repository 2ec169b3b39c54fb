"""The two PSL^Q models at the paper's sizes, and the cost of starting up, as whole processes.

python benchmarks/quantifiers.py [--data DIR]
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import networks
import numpy as np
from processes import MOSTLY, median_run, print_header, print_row, run


def hide_an_eighth(edges: Path, folder: Path) -> Path:
    rows = np.loadtxt(edges, dtype=int)
    folder.mkdir()
    np.savetxt(folder / "Knows.tsv", rows[:, :2], "%d", "\t")
    np.savetxt(folder / "Trusts.tsv", rows[np.random.default_rng(0).permutation(len(rows)) % 8 > 0], "%d", "\t")
    return folder


def main(data: Path | None, scratch: Path) -> None:
    print_header("Run", "Time", "Memory", "Answer")
    empty_caches = {"NUMBA_CACHE_DIR": str(scratch / "numba"), "XDG_CACHE_HOME": str(scratch / "cache")}
    first = run([MOSTLY, "example", "trust"], env=empty_caches)
    print_row(
        "`mostly example trust`, compiling the kernels", f"{first.seconds:.1f} s", f"{first.megabytes:.0f} MB", ""
    )
    for title, command in [
        ("mostly --help", [MOSTLY, "--help"]),
        ("import mostly", [sys.executable, "-c", "import mostly"]),
    ]:
        timed = median_run(command, 9)
        print_row(f"`{title}`", f"{timed.seconds:.2f} s", f"{timed.megabytes:.0f} MB", "")

    (scratch / "netlog").mkdir()
    networks.profiling(scratch / "netlog", users=174_000, links=554_000, seed=0)
    jobs = [("`profiling`, 174,000 users and 554,000 links", "profiling", scratch / "netlog")]
    if data:
        jobs.append(
            ("`trust` on Epinions", "trust", hide_an_eighth(data / "epinions/trusts.tsv", scratch / "epinions"))
        )
    for title, name, folder in jobs:
        timed = median_run([MOSTLY, "example", name, "--data", folder, "--out", scratch / "out", "--json"], 3)
        answer = "{status}: objective {objective:.6g}, bound {bound:.6g}".format(**json.loads(timed.output))
        print_row(title, f"{timed.seconds:.1f} s", f"{timed.megabytes:.0f} MB", answer)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    with tempfile.TemporaryDirectory() as temporary:
        main(parser.parse_args().data, Path(temporary))

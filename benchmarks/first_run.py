"""`mostly example trust` with an empty cache and with a full one, and `mostly compile`."""

import argparse
import sys
import tempfile

from processes import MOSTLY, median_run, print_header, print_row, run

ROWS = ("warm", "cold", "compile")


def cold_seconds(command: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return run(command, env={"MOSTLY_CACHE": f"{folder}/kernels", "XDG_CACHE_HOME": folder}).seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=ROWS, help="run one row")
    parser.add_argument("--against", metavar="COMMAND", help="another version's `mostly`, to compare the cold run with")
    parser.add_argument("--repeats", type=int, default=7, help="of the warm run")
    options = parser.parse_args()
    example = ["example", "trust"]
    print_header("Run", "Seconds", "Compared with", "Seconds", "Ratio")
    if options.only in (None, "warm"):
        run([MOSTLY, *example])
        ours = median_run([MOSTLY, *example], options.repeats).seconds
        imports = median_run([sys.executable, "-c", "import numba, duckdb, pyarrow"], options.repeats).seconds
        print_row(
            "Warm", f"{ours:.2f}", "importing Numba, DuckDB and PyArrow", f"{imports:.2f}", f"{ours / imports:.2f}"
        )
    if options.only in (None, "cold"):
        ours = cold_seconds([MOSTLY, *example])
        if options.against:
            other = cold_seconds([options.against, *example])
            print_row("Cold", f"{ours:.1f}", "the other version", f"{other:.1f}", f"{ours / other:.2f}")
        else:
            print_row("Cold", f"{ours:.1f}", "", "", "")
    if options.only in (None, "compile"):
        print_row("`mostly compile`", f"{cold_seconds([MOSTLY, 'compile']):.1f}", "", "", "")


if __name__ == "__main__":
    main()

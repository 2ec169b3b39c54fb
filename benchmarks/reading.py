"""Reading and checking many rules, and long rules, in every format: `mostly check` without data, as a whole process."""

import argparse
import tempfile
from pathlib import Path

from processes import MOSTLY, median_run, print_header, print_row


def joined(sign: str, pattern: str, size: int) -> str:
    return sign.join(pattern.format(n, n + 1) for n in range(size))


TEXTS = {
    "words.mostly": lambda n: joined("\n", '0.{1}: Has(P, "w{0}") -> Sport(P) ^2', n),
    "paths.mostly": lambda n: joined("\n", "0.{1}: R{0}(A, B) & R{1}(B, C) -> Linked(A, C) ^2", n),
    "java.psl": lambda n: joined("\n", "0.{1}: Has(P, 'w{0}') -> Sport(P) ^2", n),
    "fox.psl": lambda n: "predicate: has(_, _)\n" + joined("\n", "rule [0.{1}]: has(P, w{0}) => has(P, sport)", n),
    "words.mln": lambda n: "Has(page, word)\nSport(page)\n" + joined("\n", "0.{1} !Has(p, W{0}) v Sport(p)", n),
    "clause.mostly": lambda n: f"1: {joined(' | ', 'P({0})', n)}",
    "sum.mostly": lambda n: f"{joined(' + ', '2 * P({0})', n)} <= 3 .",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="The folder of public data, for pracmln's meals model.")
    parser.add_argument("--only", choices=[*TEXTS, "meals"])
    parser.add_argument("--sizes", type=int, nargs="+", default=[1, 1000, 10_000], help="Numbers of rules or terms.")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()

    def seconds(path: Path) -> str:
        return f"{median_run([MOSTLY, 'check', path, '--quiet'], options.repeats).seconds:.2f} s"

    print_header("Model", *(f"{size:,}" for size in options.sizes))
    with tempfile.TemporaryDirectory() as folder:
        for name, text in TEXTS.items():
            if options.only in (None, name):
                times = []
                for size in options.sizes:
                    Path(folder, name).write_text(text(size))
                    times.append(seconds(Path(folder, name)))
                print_row(name, *times)
    if options.data and options.only in (None, "meals"):
        print(f"\nmeals, 19,588 formulas: {seconds(options.data / 'mln/pracmln-meals/mlns/meals_any_for.mln')}")


if __name__ == "__main__":
    main()

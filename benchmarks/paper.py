"""The experiments of Farnadi et al., "Soft quantification in statistical relational learning" (2017), and ours beside.

python benchmarks/paper.py DATA [PART ...] [--plots DIR]

docs/paper.md says what the folder DATA holds. Tables go to standard output as Markdown.
"""

import argparse
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from paper_parts import boosting, figures, tables

PARTS = {
    "commands": tables.commands,
    "table3": tables.table3,
    "figures": figures.figures,
    "profiling": tables.profiling,
    "citations": tables.citations,
    "methods": tables.methods,
    "boosting": boosting.baseline,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--plots", type=Path, default=Path("plots"), help="where Figures 3 to 5 go")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part is called {', '.join(unknown)}")
    for name in options.parts or PARTS:
        print(f"\n## {name}\n", flush=True)
        PARTS[name](options)

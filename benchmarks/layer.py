"""The PyTorch layer beside a graph convolutional network, cvxpylayers and DeepProbLog, each on one thread.

python benchmarks/layer.py accuracy --data DIR [--seeds N]
python benchmarks/layer.py speed --data DIR [--papers N ...]     # needs cvxpylayers
python benchmarks/layer.py digits [--epochs N]                   # needs deepproblog
"""

import argparse
from pathlib import Path

import torch


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["accuracy", "speed", "digits"])
    parser.add_argument("--data", type=Path, help="The folder that holds planetoid-cora.")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--papers", type=int, nargs="+", default=[1000, 1500, 2708], help="Sizes of connected parts.")
    parser.add_argument("--epochs", type=int, default=5)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    if arguments.part == "digits":
        from layer_parts import digits

        digits.compare(arguments.epochs)
        return
    if arguments.data is None:
        parser.error("this part needs --data")
    from layer_parts import cora

    graph = cora.Citations(arguments.data / "planetoid-cora")
    if arguments.part == "accuracy":
        cora.compare(graph, arguments.seeds)
    else:
        from layer_parts import convex

        convex.compare(graph, arguments.papers)


if __name__ == "__main__":
    main()

"""Planetoid's split of Cora: a network trained through two rules, and a graph convolutional network (GCN).

The settings were chosen on the validation labels, which also choose each run's epoch. Test labels are read at the end.
"""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from processes import print_header, print_row
from torch.nn import functional

import mostly
from mostly.torch import Layer

CLASSES = 7
SMOOTHNESS = 2
RULES = f"""target Class(P, C) where Prior(P, C)
1: Prior(P, C) = Class(P, C) ^2
{SMOOTHNESS}: Link(P, Q) & Class(P, C) -> Class(Q, C) ^2
"""
HIDDEN = 64
DECAY = 1e-3
RATE = 0.02
EPOCHS = 150
CHECK_EVERY = 5  # epochs


@dataclass(frozen=True)
class Training:
    dropout: float
    agreement: float
    """The weight of a loss that draws every paper's values towards their own squares, normalised."""


class Citations:
    def __init__(self, folder: Path) -> None:
        nodes = pd.read_csv(folder / "nodes.csv").sort_values("node")
        edges = pd.read_csv(folder / "edges.csv").to_numpy()
        words = pd.read_csv(folder / "words.csv").sort_values("node")
        self.links = np.unique(np.vstack([edges, edges[:, ::-1]]), axis=0)
        self.labels = torch.tensor(nodes["label"].to_numpy())
        self.train, self.validation, self.test = (
            torch.tensor(nodes["split"].str.startswith(name, na=False).to_numpy()) for name in ("train", "val", "test")
        )
        lengths = torch.tensor(np.bincount(words["node"], minlength=len(nodes)))
        self.words = torch.tensor(words["word"].to_numpy())
        self.first_word = lengths.cumsum(0) - lengths
        self.shares = (1 / lengths).repeat_interleave(lengths)


class Network(torch.nn.Module):
    """One hidden layer over each paper's words. `spread` mixes neighbours after each linear step."""

    def __init__(self, graph: Citations, training: Training, spread: Callable[[torch.Tensor], torch.Tensor]) -> None:
        super().__init__()
        self.graph = graph
        self.spread = spread
        self.rate = training.dropout
        self.first = torch.nn.EmbeddingBag(int(graph.words.max()) + 1, HIDDEN, mode="sum")
        torch.nn.init.xavier_uniform_(self.first.weight)
        self.second = torch.nn.Linear(HIDDEN, CLASSES)

    def dropout(self, values: torch.Tensor) -> torch.Tensor:
        return values * (torch.rand_like(values) > self.rate) / (1 - self.rate) if self.training else values

    def forward(self) -> torch.Tensor:
        hidden = self.first(self.graph.words, self.graph.first_word, self.dropout(self.graph.shares))
        return self.spread(self.second(self.dropout(self.spread(hidden).relu()))).softmax(dim=1)


def rules_layer(links: np.ndarray, papers: int) -> Callable[[torch.Tensor], torch.Tensor]:
    atoms = [(paper, label) for paper in range(papers) for label in range(CLASSES)]
    layer = Layer(mostly.Model(RULES), {"Prior": atoms, "Link": pd.DataFrame(links)}, inputs=["Prior"], threads=1)
    layer.requires_grad_(False)
    return lambda scores: layer({"Prior": scores.flatten()})["Class"].reshape(scores.shape)


def convolution(graph: Citations) -> Callable[[torch.Tensor], torch.Tensor]:
    """Kipf and Welling's: the adjacency with loops, scaled by the roots of the degrees."""
    ends = torch.cat([torch.tensor(graph.links.T), torch.arange(len(graph.labels)).expand(2, -1)], dim=1)
    scale = ends[0].bincount() ** -0.5
    matrix = torch.sparse_coo_tensor(ends, scale[ends[0]] * scale[ends[1]], check_invariants=True).coalesce()
    return matrix.matmul


def accuracies(
    graph: Citations, network: Network, head: Callable[[torch.Tensor], torch.Tensor], training: Training
) -> list[float]:
    """On the validation and the test labels, at the epoch that is best on the first."""
    groups = [{"params": network.first.parameters(), "weight_decay": DECAY}, {"params": network.second.parameters()}]
    optimiser = torch.optim.Adam(groups, lr=RATE)
    best = (-1.0, torch.zeros(0))
    for epoch in range(1, EPOCHS + 1):
        optimiser.zero_grad()
        values = head(network.train()())
        logarithms = (values + 1e-4).log()
        disagreement = (values - (2 * logarithms).softmax(dim=1).detach()).square().sum(dim=1).mean()
        loss = functional.nll_loss(logarithms[graph.train], graph.labels[graph.train])
        (loss + training.agreement * disagreement).backward()
        optimiser.step()
        if epoch % CHECK_EVERY == 0:
            with torch.no_grad():
                predicted = head(network.eval()()).argmax(dim=1)
            score = (predicted == graph.labels)[graph.validation].float().mean().item()
            best = max((score, predicted), best, key=lambda each: each[0])
    return [100 * best[0], 100 * (best[1] == graph.labels)[graph.test].float().mean().item()]


def compare(graph: Citations, seeds: int) -> None:
    through_rules = torch.nn.Identity(), rules_layer(graph.links, len(graph.labels))
    gcn = convolution(graph), torch.nn.Identity()
    systems = {
        "Through the rules, with agreement": (Training(dropout=0.8, agreement=1), *through_rules),
        "Through the rules": (Training(dropout=0.8, agreement=0), *through_rules),
        "GCN, with agreement": (Training(dropout=0.5, agreement=2), *gcn),
        "GCN": (Training(dropout=0.8, agreement=0), *gcn),
    }
    print_header("Network", "Validation", "Test", "Test, by seed", "One run")
    for name, (training, spread, head) in systems.items():
        started = time.process_time()
        found = []
        for seed in range(seeds):
            torch.manual_seed(seed)
            found.append(accuracies(graph, Network(graph, training, spread), head, training))
        validation, test = zip(*found, strict=True)
        means = (f"{statistics.mean(each):.1f}" for each in (validation, test))
        seconds = (time.process_time() - started) / seeds
        print_row(name, *means, ", ".join(f"{each:.1f}" for each in test), f"{seconds:.1f} s")

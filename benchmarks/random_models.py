"""Seeded non-convex models of 50 to 500 targets, on which the gap between objective and bound is measured."""

import numpy as np
import pandas as pd

import mostly

RAMPS = ((0, 0.25), (0, 0.5), (0.1, 0.4), (0.25, 0.75), (0.3, 0.6), (0.5, 0.9))
BODIES = (
    "{q}(X, Link(A, X), {p}(X))",
    "{q}(X, Link(A, X), !{p}(X))",
    "!{q}(X, Link(X, A), {p}(X))",
    "{q}(X, Link(A, X) & {r}(X), {p}(X))",
    "{q}(X, Link(A, X), {p}(X) & {r}(X))",
    "{q}(X, Link(A, X), {p}(X) | {r}(X))",
    "{q}(X, Link(A, X), {p}(X)) & {r}(A)",
    "{q}(X, Link(A, X), {p}(X)) & {q}(X, Link(X, A), !{r}(X))",
)


def random_model(seed: int) -> tuple[mostly.Model, dict[str, pd.DataFrame]]:
    """Two properties of the people in a random graph, with noisy scores and two to four quantified rules."""
    rng = np.random.default_rng(seed)
    hidden = int(np.exp(rng.uniform(np.log(25), np.log(250))))
    people = int(hidden / rng.choice([0.5, 0.8, 1.0]))
    links = np.unique(rng.integers(people, size=(people * rng.integers(3, 8), 2)), axis=0)
    data = {"Link": pd.DataFrame(links[links[:, 0] != links[:, 1]])}
    lines = []
    squared = rng.choice([0.0, 0.5, 1.0, 1.0])

    def add_rule(lightest: float, heaviest: float, text: str) -> None:
        lines.append(f"{rng.uniform(lightest, heaviest):.2f}: {text}{' ^2' * int(rng.random() < squared)}")

    for name in ("P", "R"):
        known = rng.permutation(people)[hidden:]
        data[f"Score{name}"] = pd.DataFrame({"person": np.arange(people), "value": rng.random(people).round(2)})
        if len(known):
            data[name] = pd.DataFrame({"person": known, "value": rng.integers(2, size=len(known))})
        lines.append(f"target {name}(A)")
        add_rule(0.5, 2, f"Score{name}(A) -> {name}(A)")
        add_rule(0.5, 2, f"{name}(A) -> Score{name}(A)" if rng.random() < 0.6 else f"!{name}(A)")
    if rng.random() < 0.5:
        add_rule(0.1, 0.5, "Link(A, B) & P(A) -> P(B)")
    if rng.random() < 0.25:
        lines.append("P(A) + R(A) <= 1.5 ." if people == hidden else "1: P(A) -> !R(A)")
    for number in range(rng.integers(2, 5)):
        kind = rng.choice(["ramp", "count", "step", "owa"], p=[0.75, 0.1, 0.075, 0.075])
        ramp = RAMPS[rng.integers(len(RAMPS))]
        definition = {"count": "count(0, 2)", "step": "ramp(0.5, 0.5)"}.get(kind, f"{kind}{ramp}")
        lines.append(f"quantifier Q{number} = {definition}")
        p, r = rng.permutation(["P", "R"])
        body = rng.choice(BODIES).format(q=f"Q{number}", p=p, r=r)
        add_rule(1, 5, f"{body} -> {rng.choice(['', '!'])}{p}(A)")
    return mostly.Model("\n".join(lines)), data

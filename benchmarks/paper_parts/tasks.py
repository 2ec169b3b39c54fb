"""The public data sets as tables, and the models that are run on them."""

from itertools import product
from pathlib import Path

import pandas as pd

from mostly import examples

Tables = dict[str, pd.DataFrame]

PAPER = examples.find("trust").model.read_text(encoding="utf-8")
REPUTATION = examples.find("reputation").model.read_text(encoding="utf-8")


def balance() -> str:
    """The 20 rules of Huang et al. (2013): 16 triangles, 2 for reciprocity and 2 priors."""
    lines = ["target Trusts(A, B) where Knows(A, B)"]
    for first, second, one, other in product(("A, B", "B, A"), ("B, C", "C, B"), ("", "!"), ("", "!")):
        links = f"Knows({first}) & Knows({second}) & Knows(A, C) & (A != B) & (B != C) & (A != C)"
        head = f"{'!' * (one != other)}Trusts(A, C)"
        lines.append(f"1: {links} & {one}Trusts({first}) & {other}Trusts({second}) -> {head} ^2")
    lines += [f"1: Knows(A, B) & Knows(B, A) & {no}Trusts(A, B) -> {no}Trusts(B, A) ^2" for no in ("", "!")]
    lines += ["1: Knows(A, B) & @Mean[Trusts] -> Trusts(A, B) ^2", "1: Knows(A, B) & Trusts(A, B) -> @Mean[Trusts] ^2"]
    return "\n".join(lines)


def homophily(ramp: tuple[float, float] | None) -> str:
    """The paper's rules for age: friend by friend (Table 7), or quantified (Table 8)."""
    if ramp is None:
        return "\n".join(f"1: Friend(A, B) & {no}Has(A) -> {no}Has(B) ^2" for no in ("", "!"))
    rules = (f"1: Q(X, Friend(A, X), {no}Has(X)) -> {no}Has(A) ^2" for no in ("", "!"))
    return "\n".join([f"quantifier Q = ramp{ramp}", *rules])


def topics(*, pairwise: bool, quantified: bool) -> str:
    lines = ["predicate Topic(Paper, Class) functional", "target Topic(A, C)", "0.1: !Topic(A, C) ^2"]
    for link in ("Cites(X, A)", "Cites(A, X)"):
        lines += [f"1: {link} & Topic(X, C) -> Topic(A, C) ^2"] * pairwise
        lines += [f"1: Most(X, {link}, Topic(X, C)) -> Topic(A, C) ^2"] * quantified
    return "\n".join(lines)


def _signed(signs: pd.DataFrame) -> Tables:
    return {"Knows": signs[["a", "b"]], "Trusts": signs}


def epinions(folder: Path) -> Tables:
    return _signed(pd.read_csv(folder / "epinions" / "trusts.tsv", sep="\t", names=["a", "b", "value"]))


def bitcoin(folder: Path) -> Tables:
    """Without the links whose sign is missing."""
    edges = pd.read_csv(folder / "bitcoin-otc" / "edges.csv", header=0, names=["a", "b", "value"]).dropna()
    return _signed(edges.assign(value=(edges.value > 0).astype(int)).drop_duplicates(["a", "b"]))


def _profiles(edges: Path, users: pd.Series, values: pd.Series) -> Tables:
    links = pd.read_csv(edges, header=0, names=["a", "b"])
    both = pd.concat([links, links.rename(columns={"a": "b", "b": "a"})]).drop_duplicates()
    return {"Friend": both, "Has": pd.DataFrame({"user": users, "value": values.astype(int)})}


def profiles(folder: Path) -> dict[str, Tables]:
    twitch, deezer = pd.read_csv(folder / "twitch" / "users.csv"), pd.read_csv(folder / "deezer" / "gender.csv")
    friends = folder / "twitch" / "edges.csv"
    return {
        "Twitch, young account": _profiles(friends, twitch.new_id, twitch.days <= twitch.days.median()),
        "Twitch, mature": _profiles(friends, twitch.new_id, twitch.mature),
        "Deezer, gender": _profiles(folder / "deezer" / "edges.csv", deezer.id, deezer.target),
    }


def cora(folder: Path) -> Tables:
    labels = pd.read_csv(folder / "cora" / "labels.tsv", sep="\t", names=["paper", "topic"])
    rows = labels.merge(pd.DataFrame({"option": sorted(set(labels.topic))}), how="cross")
    return {
        "Cites": pd.read_csv(folder / "cora" / "links.tsv", sep="\t", names=["a", "b"]),
        "Topic": rows.assign(value=(rows.topic == rows.option).astype(int))[["paper", "option", "value"]],
    }

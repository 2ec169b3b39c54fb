"""Small generated tables with a planted rule, and what the search itself scores their targets."""

import numpy as np
import pandas as pd
from scipy.special import expit


def frame(rows, *columns):
    return pd.DataFrame(list(rows), columns=columns)


def random_links(random, size, count, prefix="p"):
    pairs = {(a, b) for a, b in random.integers(size, size=(count, 2)).tolist() if a != b}
    return [(f"{prefix}{a}", f"{prefix}{b}") for a, b in sorted(pairs)]


def signed_network(seed=0, people=60, links=700):
    """Some people are disliked, so that the signs which a person gets tell of each other."""
    random = np.random.default_rng(seed)
    disliked = random.random(people) < 0.25
    pairs = random_links(random, people, links)
    trusts = [(a, b, int(random.random() < expit(2.5 - 5 * disliked[int(b[1:])]))) for a, b in pairs]
    return {"Knows": frame(pairs, "from", "to"), "Trusts": frame(trusts, "from", "to", "value")}


def communities(seed=0, people=240, kinds=3, labelled=1.0):
    """Friends are mostly of one kind."""
    random = np.random.default_rng(seed)
    kind = random.integers(kinds, size=people)
    pairs = [(a, b) for a, b in random_links(random, people, 7 * people) if kind[int(a[1:])] == kind[int(b[1:])]]
    pairs += random_links(random, people, people // 6)
    pairs = sorted({*pairs, *((b, a) for a, b in pairs)})
    kinds = frame(((f"p{n}", f"k{kind[n]}") for n in range(people)), "person", "kind")
    seen = random.random(people) < labelled
    return {"Friend": frame(pairs, "person", "friend"), "Kind": kinds[seen]}, kinds[~seen]


def families(seed=0, count=25, names=("parent", "sibling", "aunt")):
    """Triples in which an aunt is a parent's sibling."""
    random = np.random.default_rng(seed)
    triples = set()
    for family in range(count):
        adults = [f"adult {family}.{n}" for n in range(random.integers(2, 5))]
        triples |= {(a, names[1], b) for a in adults for b in adults if a != b}
        for number in range(random.integers(2, 6)):
            child, parent = f"child {family}.{number}", adults[random.integers(len(adults))]
            triples |= {(child, names[0], parent), *((child, names[2], other) for other in adults if other != parent)}
    return sorted(triples)

"""What the tests of readers and writers share: a model's worlds by enumeration, and mutated text."""

import itertools
import re

import numpy as np

from mostly.grounding.grounder import ground
from mostly.grounding.instance import read_instance
from mostly.grounding.review import drop_broken_constraints
from mostly.language.schema import analyse
from mostly.solvers.graph import score


def grounded(loaded, **options):
    instance = read_instance(analyse(loaded.theory), loaded.bindings, loaded.conventions, loaded.paths, 1)
    return drop_broken_constraints(ground(instance, 1, **options))


def atom_names(grounding):
    return [grounding.atom_name(n).replace('"', "").replace(", ", ",") for n in range(grounding.program.atoms)]


def boolean_worlds(grounding):
    """Every world that the hard rules allow, and its objective."""
    worlds = np.array(list(itertools.product((0.0, 1.0), repeat=grounding.program.atoms)))
    costs, violations = np.array([score(grounding.program, world) for world in worlds]).T
    return worlds[violations < 1e-9], costs[violations < 1e-9]


def probabilities(loaded):
    grounding = grounded(loaded)
    worlds, costs = boolean_worlds(grounding)
    weights = np.exp(costs.min() - costs)
    return dict(zip(atom_names(grounding), weights @ worlds / weights.sum(), strict=True))


def mutated(text, random, extra):
    """The text with a few tokens dropped, repeated, swapped or replaced by others, or by those in `extra`."""
    tokens = re.findall(r"\w+|\s+|.", text)
    for _ in range(random.randint(1, 3)):
        at, other = random.randrange(len(tokens)), random.choice(random.choice([tokens, extra]))
        tokens[at : at + random.choice([0, 1, 1, 2])] = random.choice([[""], [other], [other], [other] * 3])
    return "".join(tokens)

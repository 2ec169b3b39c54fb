"""Matchings, clusterings and groups with a common label, read from ground rows, for the moves of `joint_moves.py`."""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from mostly.program.arrays import (
    Floats,
    Ints,
    Mask,
    Offsets,
    lengths_from,
    offsets_from,
    owners_from,
    places_by_key,
    sum_by,
)
from mostly.program.program import Program
from mostly.solvers.boolean.blocks import one_of_k_rows
from mostly.solvers.boolean.cliques import exclusive_pairs, find_cliques
from mostly.solvers.boolean.joint_moves import AtomSets, Groups, Items, Matching
from mostly.solvers.boolean.network import Quadratic
from mostly.solvers.boolean.sweeps import Blocks
from mostly.solvers.graph.parts import lowest_linked

_MOST_SETS = 50_000  # sets, pairs of items, and links between sites: these searches run in Python
_MOST_RELABELLINGS = 1_000_000
_MOST_LABELS = 32
_LARGEST_GROUP = 64
_BINDING = 3.0  # the coupling between two groups from which they seldom change their labels apart


def atom_sets(sets: Sequence[Sequence[int]]) -> AtomSets:
    start = offsets_from(np.array([len(each) for each in sets], np.int64))
    return AtomSets(start, np.array([atom for each in sets for atom in each], np.int32))


def _by_key(key: Ints) -> AtomSets:
    start, atom = places_by_key(key, int(key.max(initial=-1)) + 1)
    return AtomSets(start, atom.astype(np.int32))


def find_matching(program: Program, part: Ints, items: Items) -> Matching:
    """The atoms in exactly two sets that exclude each other are the edges of a graph, whose two sides are found."""
    pairs = exclusive_pairs(program)
    pairs = pairs[~np.isin(pairs, items.pairs.atom).all(axis=1)]  # transitivity explains those
    cliques = find_cliques(program.atoms, pairs[:, 0], pairs[:, 1], np.ones(len(pairs)))
    wide = program.rows[one_of_k_rows(program) & (lengths_from(program.rows.start) > 2)]
    listed = [cliques.members, wide]
    shared = np.bincount(np.concatenate([pairs[cliques.rest > 0].ravel(), *(each.index for each in listed)])) >= 2
    sets: list[tuple[int, ...]] = []
    if shared.any() and len(wide) + len(cliques.weight) + np.count_nonzero(cliques.rest) <= _MOST_SETS:
        sets = [tuple(sorted(each.index[a:b].tolist())) for each in listed for a, b in pairwise(each.start)]
        sets = list(dict.fromkeys([*sets, *map(tuple, pairs[cliques.rest > 0].tolist())]))
    sets_of = defaultdict(list)
    for number, members in enumerate(sets):
        for atom in members:
            sets_of[atom].append(number)
    side: dict[int, int] = {}
    for root, members in enumerate(sets):
        if root not in side and any(len(sets_of[atom]) == 2 for atom in members):
            side[root] = 0
            reached = [root]
            for number in reached:
                for other in (n for atom in sets[number] if len(sets_of[atom]) == 2 for n in sets_of[atom]):
                    if other not in side:
                        side[other] = 1 - side[number]
                        reached.append(other)
    row_of, column_of = numbers = np.full((2, program.atoms), -1, np.int32)
    for number in sorted(side, key=lambda number: part[sets[number][0]]):
        numbers[side[number], list(sets[number])] = number
    # An atom stands for its row and column only if no other does.
    edges = np.flatnonzero((row_of >= 0) & (column_of >= 0))
    edges = edges[np.unique(row_of[edges].astype(np.int64) * len(sets) + column_of[edges], return_index=True)[1]]
    column = np.full(program.atoms, -1, np.int32)
    column[edges] = np.unique(column_of[edges], return_inverse=True)[1]
    kept = np.flatnonzero(np.isin(row_of, row_of[edges]))
    row = np.full(program.atoms, -1, np.int32)
    row[kept] = np.unique(part[kept].astype(np.int64) * len(sets) + row_of[kept], return_inverse=True)[1]
    return Matching(_by_key(row), _by_key(column), row, column)


def _triangles(program: Program, heavy: float) -> Ints:
    """(triangles, 3) Atoms of which any two imply the third, by hard or heavy rows."""
    rows = program.rows
    binding = program.penalties.weight[rows.rule] >= heavy
    rows = rows.take(binding & (lengths_from(rows.start) == 3) & (rows.offset == -1))
    order = np.argsort(rows.index.reshape(-1, 3), axis=1)
    atoms = np.take_along_axis(rows.index.reshape(-1, 3), order, 1)
    signs = np.take_along_axis(rows.coefficient.reshape(-1, 3), order, 1)
    fits = (np.abs(signs) == 1).all(axis=1) & (signs.sum(axis=1) == 1) & (atoms[:, 2] < program.atoms)
    fits &= (np.diff(atoms, axis=1) > 0).all(axis=1)
    order = np.flatnonzero(fits)[np.lexsort(atoms[fits].T)]
    first = np.flatnonzero(np.diff(atoms[order], axis=0, prepend=-1).any(axis=1))
    heads = np.bitwise_or.reduceat(1 << signs[order].argmin(axis=1), first)
    return atoms[order[first[heads == 0b111]]]


def find_items(program: Program, heavy: float) -> Items:
    """Two pairs share an item if they lie in a triangle, or exclude each other as the third pair is false.

    The other pairs of that item are their common neighbours, except for the triangle's third.
    """
    triangles = _triangles(program, heavy)
    stars: list[Ints] = []
    stars_of: defaultdict[int, list[int]] = defaultdict(list)
    seeds = np.unique(triangles)
    if 0 < len(seeds) <= _MOST_SETS:
        corners = np.vstack([np.roll(triangles, turn, axis=1) for turn in range(3)])
        links = np.vstack([corners, np.pad(exclusive_pairs(program), ((0, 0), (0, 1)), constant_values=-1)])
        links = np.vstack([links, links[:, [1, 0, 2]]])
        start, places = places_by_key(links[:, 0], program.atoms)
        neighbour, third = links[places, 1:].T
        for atom in seeds.tolist():
            own = slice(start[atom], start[atom + 1])
            while len(stars_of[atom]) < 2:
                known = stars[stars_of[atom][0]] if stars_of[atom] else np.zeros(0, np.int32)
                new = np.flatnonzero(~np.isin(neighbour[own], known))
                if not len(new):
                    break
                other = neighbour[own][new[0]]
                common = np.intersect1d(neighbour[own], neighbour[start[other] : start[other + 1]])
                stars.append(np.union1d(common[common != third[own][new[0]]], [atom, other]))
                for member in stars[-1].tolist():
                    stars_of[member].append(len(stars) - 1)
    # An atom with one known item gets another of its own. No two items may share two atoms.
    ends = {(*found, len(stars) + atom)[:2]: atom for atom, found in stars_of.items() if found}
    item = np.unique(np.array(list(ends), np.int64).ravel(), return_inverse=True)[1].astype(np.int32)
    start, places = places_by_key(item, int(item.max(initial=-1)) + 1)
    return Items(AtomSets(start, np.array(list(ends.values()), np.int32)[places // 2]), item[places ^ 1])


def find_groups(form: Quadratic, blocks: Blocks, single: Mask, strong: float) -> tuple[Groups, Mask]:
    """Sites are blocks and cliques of strong repulsion, and attraction lines up their labels.

    Also marks the groups whose sites may be without a label.
    """
    atoms = len(single)
    repels = (form.coupling >= strong) & single[form.left] & single[form.right]
    cliques = find_cliques(atoms, form.left[repels], form.right[repels], form.coupling[repels]).members
    site_of = np.full(atoms, -1, np.int32)
    site_of[cliques.index] = len(blocks.optional) + owners_from(cliques.start)
    site_of[blocks.atom[~single[blocks.atom]]] = owners_from(blocks.start)[~single[blocks.atom]]
    size = np.bincount(site_of + 1)[site_of + 1]
    members = np.flatnonzero((site_of >= 0) & (size > 1) & (size <= _MOST_LABELS))
    number, site = np.unique(site_of[members], return_inverse=True)
    optional = np.append(blocks.optional, np.ones(len(cliques), bool))[number]
    site_of = np.full(atoms, -1)
    site_of[members] = site
    attracts = (form.coupling < 0) & (np.minimum(site_of[form.left], site_of[form.right]) >= 0)
    left = form.left[attracts]
    right = form.right[attracts]
    members = members[np.lexsort((lowest_linked(atoms, left, right)[members], site))]
    sites = AtomSets(offsets_from(np.bincount(site)), members.astype(np.int32))
    label = np.zeros(atoms, np.int64)
    label[members] = np.arange(len(members)) - sites.start[site_of[members]]
    aligned = (label[left] == label[right]) & (size[left] == size[right])
    ends = np.sort([site_of[left[aligned]], site_of[right[aligned]]], axis=0)
    keys, link = np.unique(ends[0] * len(number) + ends[1], return_inverse=True)
    strength = sum_by(link, (-form.coupling[attracts] / size[left])[aligned], len(keys))
    # A block on its own is drawn whole by the sweep.
    found = [[site] for site in np.flatnonzero(number >= len(blocks.optional)).tolist()]
    if len(keys) <= _MOST_SETS:
        found += _agglomerate(keys // max(len(number), 1), keys % max(len(number), 1), strength)
    affordable = len(found) * int(size[members].max(initial=0) + 1) ** 2 <= 2 * _MOST_RELABELLINGS
    groups = Groups(sites, *atom_sets(found if affordable else []))
    return groups, optional[groups.site[groups.start[:-1]]]


def _agglomerate(left: Offsets, right: Offsets, strength: Floats) -> list[list[int]]:
    """Merge the two groups whose link is the largest share of their outward links, and list those that bind."""
    links: defaultdict[int, dict[int, float]] = defaultdict(dict)
    for one, other, weight in zip(left.tolist(), right.tolist(), strength.tolist(), strict=True):
        links[one][other] = links[other][one] = weight
    members = {site: [site] for site in links}
    outward = {site: sum(each.values()) for site, each in links.items()}
    inward = dict.fromkeys(links, 0.0)

    def entry(one: int, other: int) -> tuple[float, int, int]:
        return -links[one][other] / (outward[one] * outward[other]) ** 0.5, one, other

    queue = sorted(entry(one, other) for one in links for other in links[one] if one < other)
    found = []
    merged = max(links, default=0)
    while queue:
        _, one, other = heapq.heappop(queue)
        if one not in members or other not in members or len(members[one]) + len(members[other]) > _LARGEST_GROUP:
            continue
        merged += 1
        inward[merged] = inward[one] + inward[other] + links[one][other]
        members[merged] = members.pop(one) + members.pop(other)
        if 2 * inward[merged] >= _BINDING:
            found.append(members[merged])
        for neighbour, weight in (*links.pop(one).items(), *links.pop(other).items()):
            if neighbour in members:
                links[merged][neighbour] = links[neighbour][merged] = links[merged].get(neighbour, 0.0) + weight
        outward[merged] = sum(links[merged].values())
        for neighbour in links[merged]:
            heapq.heappush(queue, entry(neighbour, merged))
    return found


def label_pairs(groups: Groups, optional: Mask) -> Offsets:
    """(moves, 3) Each group with every two of its labels, where "none" counts as the last."""
    labels = lengths_from(groups.sites.start)[groups.site[groups.start[:-1]]] + optional
    parts = [np.zeros((0, 3), np.int64)]
    for count in np.unique(labels).tolist():
        pairs = np.array(list(combinations(range(count), 2)))
        chosen = np.flatnonzero(labels == count)
        parts.append(np.column_stack([chosen.repeat(len(pairs)), np.tile(pairs, (len(chosen), 1))]))
    return np.vstack(parts)

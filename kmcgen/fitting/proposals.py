"""The pairs and trios that a model without interactions might have, up to a range."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import combinations, permutations, product
from string import ascii_lowercase

import numpy as np

from kmcgen.builder.listed_clusters import Member
from kmcgen.common.arrays import Floats
from kmcgen.model.chemistry import identifier, without_type
from kmcgen.model.core import Model
from kmcgen.model.lattice import cell_of
from kmcgen.model.substrate import atom_positions, resting_positions
from kmcgen.structures import plane

Kind = tuple[int, int]  # a species, and a type of site
PAIR_RANGE, TRIO_RANGE = 3.05, 2.05  # in spacings of like sites: the fifth and third shell of a (111) surface
_SAME_DISTANCE, _OVER = 0.02, 0.12  # spacings


@dataclass
class Proposal:
    name: str
    sides: tuple[float, ...]  # in spacings; a pair has one
    copies: list[tuple[Member, ...]] = field(default_factory=list)


def _positions(model: Model) -> Floats:
    cell = cell_of(model)
    return cell.positions * [1, 1, 0] if atom_positions(model) is None else resting_positions(model)


def _images(model: Model, sites: np.ndarray, reach: float) -> tuple[np.ndarray, Floats]:
    """Rows of (site, i, j) around the cell, and their positions."""
    cell, steps = cell_of(model), np.zeros((1, 2), dtype=int)
    if cell.is_periodic:
        steps = plane.steps_within(cell.vectors[:2, :2], reach)
    rows = np.array([(site, i, j) for i, j in steps.tolist() for site in sites.tolist()])
    return rows, _positions(model)[rows[:, 0]] + rows[:, 1:] @ cell.vectors[:2]


def spacing_of(model: Model, kinds: Collection[Kind]) -> float:
    """The distance between the nearest sites of one type, for the type that has them furthest apart."""
    from scipy.spatial import KDTree

    types, spacings = cell_of(model).site_type, []
    for kind in {kind for _, kind in kinds}:
        positions = _images(model, np.flatnonzero(types == kind), 0)[1]
        spacings.append(np.median(KDTree(positions).query(positions, 2)[0][:, 1]))
    return float(np.median([own for own in spacings if np.isfinite(own)] or [2.8]))


def _groups(
    model: Model, kinds: Collection[Kind], ranges: tuple[float, float]
) -> Iterator[tuple[np.ndarray, Floats]]:
    """Each pair and trio of sites once, with its distances. Its least member lies in cell 0."""
    from scipy.spatial import KDTree
    from scipy.spatial.distance import cdist

    sites = np.flatnonzero(np.isin(cell_of(model).site_type, [kind for _, kind in kinds]))
    rows, positions = _images(model, sites, max(ranges))
    tree = KDTree(positions)
    for first in np.flatnonzero(~rows[:, 1:].any(axis=1)):
        near = [first, *sorted(n for n in tree.query_ball_point(positions[first], max(ranges)) if n > first)]
        distances = cdist(positions[near], positions[near])
        pairs = [(0, n) for n in range(1, len(near)) if distances[0, n] <= ranges[0]]
        close = [n for n in range(1, len(near)) if distances[0, n] <= ranges[1]]
        trios = [(0, *own) for own in combinations(close, 2) if distances[own] <= ranges[1]]
        yield from ((rows[near][list(own)], distances[np.ix_(own, own)]) for own in (*pairs, *trios))


def _passes_an_atom(model: Model, rows: np.ndarray, spacing: float) -> bool:
    """Whether a pair's middle lies over an atom, as that of two bridges which share one does."""
    cell, atoms = cell_of(model), atom_positions(model)
    if len(rows) > 2 or atoms is None or not cell.is_periodic:
        return False
    middle = np.mean(cell.positions[rows[:, 0]] + rows[:, 1:] @ cell.vectors[:2], axis=0)
    top = atoms[atoms[:, 2] > atoms[:, 2].max() - _OVER * 2 * spacing]
    ways = plane.shortest((top - middle)[:, :2], plane.reduced(cell.vectors[:2, :2]))
    return bool(np.linalg.norm(ways, axis=-1).min() < _OVER * spacing)


def _word(model: Model, kind: Kind, *, with_site: bool) -> str:
    name, site_type = without_type(model, model.species_names[kind[0]])
    return identifier(
        "_".join(
            [name.rstrip("*"), *[site_type or model.site_labels[kind[1]]] * (with_site or bool(site_type))]
        )
    )


def proposals(
    model: Model, kinds: Collection[Kind], spacing: float, ranges: tuple[float, float]
) -> list[Proposal]:
    """Between these kinds, up to the ranges of pairs and of trios in the model's own lengths.

    The copies of a term have the same species on the same types of site, at the same distances.
    """
    groups, types = list(_groups(model, kinds, ranges)), cell_of(model).site_type
    lengths = np.unique(np.concatenate([np.zeros(1), *(own.ravel() for _, own in groups)]))
    starts = lengths[np.diff(lengths, prepend=-np.inf) > _SAME_DISTANCE * spacing]
    on_type = {kind: [own for own in sorted(kinds) if own[1] == kind] for _, kind in kinds}
    found: dict[tuple[tuple[Kind, ...], tuple[int, ...], bool], list[tuple[Member, ...]]] = {}
    for rows, distances in groups:
        steps, sites = (np.searchsorted(starts, distances, "right") - 1).tolist(), rows.tolist()
        passes_an_atom = _passes_an_atom(model, rows, spacing)
        for held in product(*(on_type[types[site]] for site, _, _ in sites)):
            key, order = min(
                (
                    (tuple(held[n] for n in order), tuple(steps[a][b] for a, b in combinations(order, 2))),
                    order,
                )
                for order in permutations(range(len(held)))
            )
            found.setdefault((*key, passes_an_atom), []).append(
                tuple((held[n][0], sites[n][0], sites[n][1], sites[n][2]) for n in order)
            )

    # A shell is counted among the distances between two types of site.
    shells: dict[frozenset[int], set[int]] = {}
    for held, sides, _ in found:
        for both, side in zip(combinations(held, 2), sides, strict=True):
            shells.setdefault(frozenset(kind for _, kind in both), set()).add(side)
    terms, taken = [], Counter(parameter.name for parameter in model.parameters)
    for (held, sides, _), copies in sorted(
        found.items(), key=lambda item: (len(item[0][0]), sorted(item[0][1])[::-1], item[0])
    ):
        numbers = (
            sorted(shells[frozenset(kind for _, kind in both)]).index(side) + 1
            for both, side in zip(combinations(held, 2), sides, strict=True)
        )
        words = (_word(model, own, with_site=len(on_type) > 1) for own in held)
        name = "_".join(["eps", *words, *map(str, numbers)])
        taken[name] += 1
        name += ascii_lowercase[taken[name] - 1] * (taken[name] > 1)
        terms.append(Proposal(name, tuple((starts[list(sides)] / spacing).tolist()), copies))
    return terms

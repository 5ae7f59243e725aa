"""How an adsorbate is ordered, from snapshots: its structure factor, and the sizes of its islands."""

from typing import NamedTuple

import numpy as np

from kmcgen.common.arrays import Counts, Floats
from kmcgen.model.core import Model
from kmcgen.model.lattice import cell_of, lattice_positions
from kmcgen.model.neighbours import links_within
from kmcgen.model.network import Size

_MOST_WAVES = 64  # along an axis, on either side of 0; a patch of a larger lattice stands for it


class StructureFactor(NamedTuple):
    """On a grid of waves. A chain has one column."""

    vectors: Floats  # (2, xy): from one wave of the grid to the next, in 1/Å
    orders: tuple[Counts, Counts]
    values: Floats


def structure_factor(model: Model, size: Size, held: np.ndarray, spacing: float) -> StructureFactor:
    """|sum of (n - mean n) exp(i q r)|^2 over the molecules, of `held` (snapshot, site).

    The sum is over the sites that ever hold one. So a dilute, random layer has 1 at every q. The waves are
    those that fit the lattice, and reach a little beyond the wavelength `spacing`.
    """
    from scipy.sparse import coo_array

    cell, positions = cell_of(model), lattice_positions(model, size)[:, :2]
    edges = np.diag(np.ptp(positions, axis=0) + spacing)
    if cell.is_periodic:
        edges[: len(size[:2])] = cell.vectors[: len(size[:2]), :2] * np.c_[list(size[:2])]
    reach = 1.3 * np.linalg.norm(edges, axis=1) / spacing * (np.arange(2) < len(size))
    patch = np.fmin(_MOST_WAVES / np.fmax(reach, 1), 1)
    fractions = (
        (positions - positions.min(axis=0) * (not cell.is_periodic)) @ np.linalg.pinv(edges) % 1 / patch
    )
    types = np.tile(cell.site_type, int(np.prod(size)))
    sites = np.flatnonzero((fractions < 1).all(axis=1) & np.isin(types, types[held.any(axis=0)]))
    orders = [np.arange(-n, n + 1) for n in np.ceil(reach * patch).astype(int)]
    # Sites in rows share their phases, which makes the sum two products of small matrices.
    (u, row), (v, column) = (np.unique(fractions[sites, n].round(5), return_inverse=True) for n in (0, 1))
    left, right = (
        np.exp(2j * np.pi * np.outer(order, own)) for order, own in zip(orders, (u, v), strict=True)
    )
    held, power = held[:, sites], np.zeros((len(orders[0]), len(orders[1])))
    means = (np.bincount(types[sites], held.mean(axis=0)) / np.fmax(np.bincount(types[sites]), 1))[
        types[sites]
    ]
    for own in held:
        power += np.abs(left @ (coo_array((own - means, (row, column))).tocsr() @ right.T)) ** 2
    vectors = 2 * np.pi * np.linalg.pinv(edges * patch[:, None]).T
    return StructureFactor(vectors, (orders[0], orders[1]), power / max(held.sum(), 1))


def island_sizes(model: Model, size: Size, held: np.ndarray, distance: float) -> Counts:
    """In sites, of all snapshots together. Sites belong to one island if they are this near."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links, sizes = links_within(model, size, distance), []
    for own in held:
        joined = links[own[links].all(axis=1)]
        graph = coo_array((np.ones(len(joined)), tuple(joined.T)), shape=(len(own), len(own)))
        counts = np.bincount(connected_components(graph, directed=False)[1][own])
        sizes.append(counts[counts > 0])
    return np.concatenate(sizes)

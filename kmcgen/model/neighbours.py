"""Which sites lie near each other, and which sites are alike."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from kmcgen.common.arrays import Counts, Floats
from kmcgen.model.chemistry import without_type
from kmcgen.model.core import Model
from kmcgen.model.lattice import cell_of, moved_to, site_links, site_types
from kmcgen.model.network import Size
from kmcgen.model.substrate import atom_positions, resting_positions, site_kinds

_NEIGHBOURS = 20  # for each dimension, and for each of up to three site types
_MOST_LINKS = 2 * 10**6  # of the whole lattice; those of a part of it stand for a larger one
_SHELL_WIDTH = 0.04  # of the shortest distance, since the sites of a relaxed surface lie a little off
_FIRST_SHELL = 1.2  # times the distance to the nearest site
_OVER_AN_EDGE = 1.3  # hollows are nearer to each other across an edge than on a facet, by up to this
_ONE_SPOT = 1e-4  # Å


@dataclass(frozen=True, eq=False)
class Shells:
    """Links between two sites, each at the shortest of their distances round a periodic lattice."""

    sites: Counts  # (link, 2)
    shell: Counts  # of each link
    distances: Floats  # of each shell, in Å


def _near_cell(model: Model, size: Size) -> tuple[Counts, Counts, Floats]:
    """Each site of cell 0 with each site near it, as the lattice numbers them, and their distance."""
    from scipy.spatial import KDTree

    cell, positions, width = cell_of(model), resting_positions(model), len(site_types(model))
    wanted = _NEIGHBOURS * model.dimension * min(len(model.sites), 3)
    vectors = cell.vectors[: len(size)]
    reach = math.ceil((wanted / width) ** (1 / len(size))) * bool(cell.is_periodic and vectors.any())
    offsets = np.array(list(product(range(-reach, reach + 1), repeat=len(size))))
    images = ((offsets @ vectors)[:, None] + positions).reshape(-1, 3)
    own, tree = KDTree(positions), KDTree(images)
    radius = np.median(tree.query(positions, [min(wanted + 1, len(images))])[0])
    if reach:  # as far as the images surely go
        radius = min(radius, reach / np.linalg.norm(np.linalg.pinv(vectors), axis=0).max())
    found = own.sparse_distance_matrix(tree, radius * 1.01, output_type="ndarray")
    found = found[np.argsort(found["v"], kind="stable")]
    image, site = np.divmod(found["j"], width)
    other = site + width * np.ravel_multi_index(tuple(offsets[image].T), size, mode="wrap")
    nearest = np.unique(found["i"] + width * other, return_index=True)[1]
    nearest = nearest[found["v"][nearest] > _ONE_SPOT]
    return found["i"][nearest], other[nearest], found["v"][nearest]


@lru_cache(maxsize=4)
def shells_of(model: Model, size: Size) -> Shells:
    site, other, distance = _near_cell(model, size)
    starts: list[float] = []
    for length in np.unique(distance.round(6)).tolist():
        if not starts or length > starts[-1] + _SHELL_WIDTH * starts[0]:
            starts.append(length)
    shell = np.searchsorted(starts, distance + 1e-6) - 1
    cells = np.arange(min(math.prod(size), max(_MOST_LINKS // max(len(site), 1), 1)))
    sites = moved_to(model, size, np.column_stack([site, other]), cells)
    is_kept = sites[:, 0] < sites[:, 1]
    distances = np.bincount(shell, distance) / np.bincount(shell)
    return Shells(sites[is_kept], np.tile(shell, len(cells))[is_kept], distances)


def links_within(model: Model, size: Size, distance: float) -> Counts:
    """(link, 2), of the whole lattice. It is for the first few shells."""
    site, other, length = _near_cell(model, size)
    is_near = length <= distance * (1 + _SHELL_WIDTH if atom_positions(model) is None else _OVER_AN_EDGE)
    return moved_to(model, size, np.column_stack([site, other])[is_near])


@lru_cache(maxsize=4)
def coordination(model: Model) -> Counts:
    """Of each site of a cell: its links in a Zacros lattice, or else the sites in its first shell.

    On atoms, it is the sites of its own kind that are up to one bond away along the surface.
    """
    types = site_types(model)
    if atom_positions(model) is not None:
        links, kinds = site_links(model), site_kinds(model)
        return np.bincount(links[kinds[links[:, 0]] == kinds[links[:, 1]], 0], minlength=len(types))
    if not cell_of(model).is_from_geometry:
        return np.bincount(site_links(model)[:, 0], minlength=len(types))
    site, _, distance = _near_cell(model, (2**10,) * model.dimension)
    nearest = np.full(len(model.sites), np.inf)
    np.minimum.at(nearest, types[site], distance)
    return np.bincount(site[distance < _FIRST_SHELL * nearest[types[site]]], minlength=len(types))


class SiteClass(NamedTuple):
    """Sites that are alike. In an alloy, `atom` is the type that never changes; elsewhere it is empty."""

    site_type: str
    coordination: int
    atom: str


@lru_cache(maxsize=4)
def site_classes(model: Model) -> dict[SiteClass, str]:
    """All that the lattice may have, each with its name."""
    found = sorted({*zip(site_types(model).tolist(), coordination(model).tolist(), strict=True)})
    classes = {}
    for number, neighbours in found:
        label = model.site_labels[number]
        count = f", {neighbours} neighbour" + "s" * (neighbours != 1)
        name = label + count * (sum(own == number for own, _ in found) > 1)
        for atom in next((types.names for types in model.fixed_types if label in types.sites), ("",)):
            classes[SiteClass(label, neighbours, atom)] = f"{atom} {name}".strip()
    return classes


def class_of_sites(model: Model, species: Counts) -> Counts:
    """For each site of a surface, its place among `site_classes`."""
    types, neighbours = site_types(model), coordination(model)
    atoms = np.array([*(without_type(model, name)[1] or "" for name in model.species_names), ""])
    held, found = (
        atoms[species].reshape(-1, len(types)),
        np.zeros((species.size // len(types), len(types)), int),
    )
    for number, own in enumerate(site_classes(model)):
        fits = (types == model.site_labels.index(own.site_type)) & (neighbours == own.coordination)
        found[fits & ((held == own.atom) | (not own.atom))] = number
    return found.ravel()

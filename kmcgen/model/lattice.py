"""The lattice of any model: the sites of one cell, and what they hold.

A site of the lattice has the number `site + sites of a cell * cell`. Its **occupant** is its species. On a
site of a molecule with several dentates, it also says which dentate that is, and which site has the first:
species + all species * (dentate + most dentates * (first site + 1)).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kmcgen.common.arrays import Counts, Floats, Occupants
from kmcgen.model.chemistry import dentates, most_dentates
from kmcgen.model.core import Model
from kmcgen.model.patterns import Spot, patterns

_GROUPS = {"hollow": ("fcc", "hcp", "fourfold"), "bridge": ("bridge", "shortbridge", "longbridge")}


@dataclass(frozen=True, eq=False)
class Cell:
    """The sites of one cell. A lattice that is not periodic is a single cell."""

    site_type: Counts  # of each site: the one of `model.sites` under which it is reported
    positions: Floats  # (site, xyz), in ångström
    along_edges: Floats  # the same, measured along the cell's vectors
    vectors: Floats  # (3, xyz); the last is zero where the model gives none
    is_periodic: bool = True
    has_types: bool = False  # whether `model.sites` are types, which several sites may share
    is_from_geometry: bool = True  # False where only the links say which sites are neighbours
    repeat: tuple[int, ...] = ()  # the model's own size, if its lattice has one


@lru_cache(maxsize=16)
def cell_of(model: Model) -> Cell:
    vectors = np.array(model.cell)
    lengths = np.linalg.norm(vectors, axis=1)
    if model.graph is None:
        fractions = np.array([site.position for site in model.sites], dtype=float).reshape(-1, 3)
        return Cell(np.arange(len(fractions)), fractions @ vectors, fractions * lengths, vectors)
    own = model.graph.lattice
    positions: Floats = np.column_stack(
        [own.positions, 0 * own.site_type if own.heights is None else own.heights]
    )
    return Cell(
        np.unique(own.site_type, return_inverse=True)[1],
        positions,
        positions @ np.linalg.inv(vectors) * lengths if own.is_periodic else positions,
        vectors * np.c_[[1, 1, 0]],
        own.is_periodic,
        has_types=True,
        is_from_geometry=own.heights is not None,
        repeat=own.repeat,
    )


def site_types(model: Model) -> Counts:
    return cell_of(model).site_type


def cell_origins(model: Model, size: tuple[int, ...]) -> Floats:
    """(cell, xyz), in ångström."""
    return np.asarray(np.indices(size).reshape(len(size), -1).T @ np.array(model.cell)[: len(size)])


def lattice_positions(model: Model, size: tuple[int, ...]) -> Floats:
    return np.asarray((cell_origins(model, size)[:, None] + cell_of(model).positions).reshape(-1, 3))


def site_links(model: Model) -> Counts:
    """(link, 2): sites of a cell that are neighbours, or that one process joins."""
    if model.graph:
        return model.graph.lattice.links[:, :2]
    return np.array([(min(own.spots).site, spot.site) for own in patterns(model) for spot in own.spots])


def moved_to(model: Model, size: tuple[int, ...], sites: Counts, cells: Counts | None = None) -> Counts:
    """Rows of sites as cell 0 sees them, once for each of these cells, or for every cell."""
    cells, width = np.arange(math.prod(size)) if cells is None else cells, len(site_types(model))
    axes = zip(np.unravel_index(sites // width, size), np.unravel_index(cells, size), strict=True)
    there = np.ravel_multi_index(tuple(own + by[:, None, None] for own, by in axes), size, mode="wrap")
    return (sites % width + width * there).reshape(-1, sites.shape[1])


def occupant_type(model: Model) -> type[np.signedinteger]:
    return np.int64 if most_dentates(model) > 1 else np.int8


def bare_occupants(model: Model, size: tuple[int, ...]) -> Occupants:
    """(cell, site), with the default species everywhere."""
    return np.tile(
        np.array(model.initial_cell, occupant_type(model))[site_types(model)], (math.prod(size), 1)
    )


def sites_of_each_coverage(model: Model) -> Counts:
    return np.repeat(np.bincount(site_types(model)), len(model.species))


def species_of(model: Model, occupants: Occupants) -> Occupants:
    """The occupants, without what they say of a molecule's other sites."""
    return occupants % model.occupants if most_dentates(model) > 1 else occupants


def first_dentates(model: Model, occupants: Occupants) -> np.ndarray:
    """One site of each molecule."""
    return np.asarray(occupants // model.occupants % most_dentates(model) == 0)


def occupants_on(model: Model, species: Counts, sites: Counts) -> Counts:
    """What each row of sites holds while one molecule lies on it."""
    marks = np.arange(sites.shape[1]) + most_dentates(model) * (sites[:, :1] + 1)
    return np.asarray(species + model.occupants * marks * (np.array(dentates(model))[species] > 1))


def coverages(model: Model, occupants: Occupants) -> Floats:
    """Of one surface, in the order of `model.coverage_names`."""
    held = species_of(model, occupants).reshape(-1, len(site_types(model)))
    found = held + model.occupants * site_types(model)
    counts = np.bincount(found.ravel(), minlength=model.occupants * len(model.sites))
    counts = counts.reshape(len(model.sites), -1)[:, : len(model.species)].ravel()
    return counts / (len(held) * sites_of_each_coverage(model))


def by_site_label(model: Model, coverage: Mapping[str, float]) -> dict[str, float]:
    """On a lattice from atoms, `CO@top` stands for `CO@top_7`, `CO@top_9` and so on."""
    cell, found = cell_of(model), dict[str, float]()
    for name, fraction in coverage.items():
        species, _, site = name.rpartition("@")
        kinds = _GROUPS.get(site, (site,))
        labels = [
            own for own in model.site_labels if f"{own}_".startswith(tuple(f"{kind}_" for kind in kinds))
        ]
        is_group = labels and site not in model.site_labels and cell.has_types and cell.is_from_geometry
        found |= {f"{species}@{label}": fraction for label in labels} if is_group else {name: fraction}
    return found


def site_numbers(model: Model, size: tuple[int, ...], spots: Sequence[Spot]) -> Counts:
    """On the lattice, as cell 0 sees these spots."""
    offsets, sites = zip(*spots, strict=True)
    cells = np.ravel_multi_index(tuple(np.array(offsets).T[: len(size)]), size, mode="wrap")
    return np.asarray(sites + len(site_types(model)) * cells)


def spots_at(model: Model, size: tuple[int, ...], sites: Counts) -> list[Spot]:
    """The reverse, on a lattice that is large enough for it."""
    cell, site = np.divmod(sites, len(site_types(model)))
    extent = np.array([*size, 1, 1][:3])
    offsets = (np.column_stack(np.unravel_index(cell, tuple(extent))) + extent // 2) % extent - extent // 2
    return [Spot(tuple(offset), own) for offset, own in zip(offsets.tolist(), site.tolist(), strict=True)]

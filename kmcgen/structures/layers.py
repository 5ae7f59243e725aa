"""A structure as a layer of the model's molecules on its sites, and the clusters that this layer has."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from kmcgen.common.arrays import Counts, Floats, Occupants
from kmcgen.errors import KmcgenError
from kmcgen.model.chemistry import is_vacancy, large_molecules, molecule_names, without_type
from kmcgen.model.core import Model, on_type
from kmcgen.model.lattice import bare_occupants, cell_of, occupants_on, spots_at
from kmcgen.model.lowering import network_of
from kmcgen.model.names import adsorbate_label, met_on_sites
from kmcgen.model.network import Size
from kmcgen.model.rates import Rates
from kmcgen.model.substrate import substrate_of
from kmcgen.structures import plane
from kmcgen.structures.adsorbates import MisfitError, Molecule, Slab, formulas_of, slab_of
from kmcgen.structures.files import Structure
from kmcgen.structures.frame import OFF_ITS_SITE, Frame, Placing, frame_from_structures

_LONGEST_PERIOD = 200  # cells, after which a structure repeats along a vector of the model
_LONGEST_ARM = 1.3  # Å from a site of a large molecule to the nearest of its atoms


class Place(NamedTuple):
    """Where a molecule may lie: its sites in the model's coordinates, their types, and their species."""

    name: str
    positions: Floats
    types: Counts
    species: Counts


@dataclass(frozen=True)
class Layer:
    """One cell of a structure. Lengths are the model's, and a particle has no `cell`."""

    cell: Floats | None
    molecules: list[Place]
    vacancies: list[Place]  # of an alloy: each site that has a type
    substrate: dict[str, float]  # how much it has of each kind
    cells: float  # of the model
    adsorbates: Counter[str]


@dataclass(frozen=True)
class Surface:
    """A model's sites, as structures are laid on them."""

    model: Model

    def __post_init__(self) -> None:
        cell = cell_of(self.model)
        if self.model.dimension != 2 or not (cell.is_periodic or substrate_of(self.model)):
            raise KmcgenError(
                "structures can be laid on a surface that is periodic in two directions, or on a "
                "particle; a Zacros lattice must be a default_choice or a periodic_cell"
            )

    @cached_property
    def vectors(self) -> Floats | None:
        cell = cell_of(self.model)
        return cell.vectors[:2, :2] if cell.is_periodic else None

    @cached_property
    def occupiable(self) -> np.ndarray:
        """By site of a cell."""
        met = {site for site, n in met_on_sites(self.model) if self._is_adsorbate(n)}
        return np.isin(cell_of(self.model).site_type, list(met))

    def _is_adsorbate(self, species: int) -> bool:
        names = self.model.species_names
        return species < len(names) and not is_vacancy(self.model, names[species])

    @cached_property
    def places(self) -> list[Place]:
        """Those of one cell on which some step has a molecule."""
        model, cell, names, found = self.model, cell_of(self.model), molecule_names(self.model), []
        for kind, species in sorted(met_on_sites(model)):
            if self._is_adsorbate(species) and names[species] not in large_molecules(model):
                sites = np.flatnonzero(cell.site_type == kind)
                found += [
                    Place(names[species], cell.positions[[n]], cell.site_type[[n]], np.array([species]))
                    for n in sites
                ]
        size = network_of(model).roomy_size
        for name in large_molecules(model):
            for shape in network_of(model).shapes(size, name):
                for row, species in zip(shape.sites, shape.species, strict=True):
                    spots = spots_at(model, size, row)
                    sites, offsets = (
                        np.array([own.site for own in spots]),
                        np.array([own.offset for own in spots]),
                    )
                    found.append(
                        Place(
                            name,
                            cell.positions[sites] + offsets @ cell.vectors,
                            cell.site_type[sites],
                            species,
                        )
                    )
        return found

    def frame(self, slabs: Sequence[Slab]) -> tuple[Frame, list[str]]:
        model, cell, atoms = self.model, cell_of(self.model), substrate_of(self.model)
        if atoms:
            numbers = atoms[0] * (not model.fixed_types)
            own = None if self.vectors is None else plane.primitive(atoms[1], numbers, self.vectors, 0.1)
            return Frame(own, numbers, atoms[1]), []
        assert self.vectors is not None
        own = plane.primitive(
            cell.positions[:, :2],
            cell.site_type,
            self.vectors,
            0.02 * plane.area(self.vectors) ** 0.5 / len(cell.site_type) ** 0.5,
        )
        allowed: dict[str, np.ndarray] = {}
        for place in (place for place in self.places if len(place.types) == 1):
            allowed[place.name] = allowed.get(place.name, False) | (cell.site_type == place.types[0])
        sites = cell.positions, [model.site_labels[n] for n in cell.site_type]
        return frame_from_structures(slabs, own, sites, allowed, is_alloy=bool(model.fixed_types))

    def _copies(self, period: Floats, box: Floats) -> Floats:
        """The shifts by `period` that lie within a box."""
        corners = np.array(list(product((0, 1), repeat=2))) @ box @ np.linalg.inv(period)
        ranges = (
            range(math.floor(low), math.ceil(high) + 1)
            for low, high in zip(corners.min(0), corners.max(0), strict=True)
        )
        shifts = np.array(list(product(*ranges))) @ period
        within = shifts @ np.linalg.inv(box) + 1e-6
        return np.pad(shifts[((within >= 0) & (within < 1)).all(axis=1)], ((0, 0), (0, 1)))

    def _place_of(self, molecule: Molecule, placing: Placing, frame: Frame, types: "_Types") -> Place:
        best, foot, atoms = (
            (np.inf, np.inf, self.places[0]),
            placing(molecule.foot),
            placing(molecule.positions),
        )
        rival = ""
        for place in (own for own in self.places if own.name in molecule.names):
            sites, is_large = place.positions * frame.scale, len(place.types) > 1
            way = (atoms.mean(axis=0) if is_large else foot) - sites.mean(axis=0)
            if self.vectors is not None:
                way[2], rest = 0, plane.shortest(way[:2], plane.reduced(self.vectors) * frame.scale)
                sites, way = sites + way - np.append(rest, 0), rest
            flat = slice(2 + (self.vectors is None))
            arms = np.linalg.norm((sites[:, None] - atoms)[..., flat], axis=-1).min(axis=1) * is_large
            # A particle's sites are drawn at a usual height, which a molecule need not have.
            off = float(np.linalg.norm(way)) / (1 + 0.5 * (is_large or self.vectors is None))
            moved = place._replace(positions=sites / frame.scale)
            if off + arms.mean() < best[1] + 1e-9 and arms.max() < _LONGEST_ARM and types.allow(moved):
                is_tied = off + arms.mean() > best[1] - 1e-9 and place.name != best[2].name
                rival = best[2].name if is_tied else rival * bool(off + arms.mean() > best[1] - 1e-9)
                best = off, off + arms.mean(), moved
        if best[0] > OFF_ITS_SITE:
            away = f"; the nearest is {best[0]:.1f} Å away" * bool(np.isfinite(best[0]))
            raise MisfitError(
                f"a molecule {molecule.formula} is on no site on which a step of the model has it{away}"
            )
        if rival:
            raise MisfitError(
                f"a molecule {molecule.formula} may be {rival} or {best[2].name}; rule one out, as in "
                f"--formula {rival}=none"
            )
        return best[2]

    def _laid(self, slab: Slab, placing: Placing, frame: Frame) -> Layer:
        model, types = self.model, _Types(self.model, slab, placing, frame)
        cell = None if slab.cell is None else plane.reduced(slab.cell @ placing.turn[:2, :2] / frame.scale)
        molecules = [self._place_of(own, placing, frame, types) for own in slab.molecules]
        sites = np.concatenate([np.zeros((0, 3)), *(own.positions for own in molecules)])
        ways = sites - sites[:, None] if cell is None else plane.shortest(sites - sites[:, None], cell)
        if np.sum(np.linalg.norm(ways, axis=-1) < 1e-4) > len(sites):
            raise MisfitError("two of its molecules share a site")
        cells = 1.0 if cell is None or self.vectors is None else plane.area(cell) / plane.area(self.vectors)
        labels = Counter(adsorbate_label(model, int(own.types[0]), int(own.species[0])) for own in molecules)
        return Layer(
            cell,
            molecules,
            self._vacancies(cell, frame, types),
            _substrate(slab, cells, model),
            cells,
            labels,
        )

    def _vacancies(self, cell: Floats | None, frame: Frame, types: "_Types") -> list[Place]:
        model, own, found = self.model, cell_of(self.model), []
        for declared in model.fixed_types:
            is_typed = np.isin(np.array(model.site_labels)[own.site_type], declared.sites)
            shifts = (
                np.zeros((1, 3)) if cell is None or self.vectors is None else self._copies(self.vectors, cell)
            )
            for site, shift in product(np.flatnonzero(is_typed), shifts):
                if (name := types.under(position := own.positions[site] + shift)) not in declared.names:
                    raise MisfitError(
                        f"a site has {name} under it, and the model's types are {', '.join(declared.names)}"
                    )
                species = model.species_names.index(on_type(declared.vacancy, name))
                found.append(Place("", position[None], own.site_type[[site]], np.array([species])))
        return found

    def layer(self, slab: Slab, frame: Frame) -> Layer:
        """Of the ways to lay its substrate, the first in which all molecules are on sites."""
        faults = []
        for placing in frame.placings(slab):
            try:
                return self._laid(slab, placing, frame)
            except MisfitError as fault:
                faults.append(fault)
        raise faults[0]

    def size_for(self, layer: Layer, least: Size) -> Size:
        """The smallest square lattice from `least` on that holds a whole number of its cells."""
        if layer.cell is None or self.vectors is None:
            return (1, 1)
        steps = self.vectors @ np.linalg.inv(layer.cell) * np.arange(1, _LONGEST_PERIOD)[:, None, None]
        if not (fits := np.abs(steps - np.round(steps)).max(axis=(1, 2)) < 1e-3).any():
            raise MisfitError(f"its cell does not repeat within {_LONGEST_PERIOD} of the model's")
        period = 1 + int(fits.argmax())
        return (period * math.ceil(max(least) / period),) * 2

    def _sites_at(self, positions: Floats, types: Counts, size: Size) -> Counts:
        """(copy, site), numbered as on the lattice."""
        cell = cell_of(self.model)
        ways, steps = (
            positions[..., None, :] - cell.positions,
            np.asarray(np.zeros((*positions.shape[:-1], len(cell.positions), 2))),
        )
        if self.vectors is not None:
            steps = np.asarray(np.round(ways[..., :2] @ np.linalg.inv(self.vectors)))
            ways[..., :2] -= steps @ self.vectors
        site = np.where(cell.site_type == types[:, None], np.sum(ways**2, axis=-1), np.inf).argmin(axis=-1)
        i, j = np.moveaxis(np.take_along_axis(steps, site[..., None, None], -2)[..., 0, :].astype(int), -1, 0)
        return np.asarray(site + len(cell.positions) * (i % size[0] * size[1] + j % size[1]))

    def occupants(self, layer: Layer, size: Size) -> Occupants:
        """(cell, site): the layer, repeated over a lattice of this size."""
        occupants, shifts = bare_occupants(self.model, size), np.zeros((1, 3))
        if layer.cell is not None and self.vectors is not None:
            shifts = self._copies(layer.cell, self.vectors * np.c_[list(size)])
        for place in (*layer.vacancies, *layer.molecules):
            sites = self._sites_at(place.positions + shifts[:, None], place.types, size)
            occupants.ravel()[sites] = occupants_on(self.model, 0 * sites + place.species, sites)
        return occupants

    def counts(self, rates: Rates, layers: Sequence[Layer]) -> Floats:
        """(layer, cluster) in one cell of each, as the simulation counts them. `rates` may be of a model with
        other clusters on the same lattice."""
        network, found = network_of(rates.model), {}
        sizes = [self.size_for(layer, network.roomy_size) for layer in layers]
        for number in sorted(range(len(layers)), key=sizes.__getitem__):
            layer, size, cells = layers[number], sizes[number], np.zeros(1, dtype=np.int64)
            if layer.cell is not None and self.vectors is not None:
                within = np.indices(size).reshape(2, -1).T @ self.vectors @ np.linalg.inv(layer.cell)
                cells = np.unique(
                    np.round(within * size[0]).astype(int) % size[0], axis=0, return_index=True
                )[1]
            counts = network.recount(rates, size, self.occupants(layer, size)).counts(cells)
            found[number] = counts * layer.cells / len(cells)
        return np.array([found[number] for number in range(len(layers))])


@dataclass(frozen=True)
class _Types:
    """The types of an alloy's sites, which are the elements under them."""

    model: Model
    slab: Slab
    placing: Placing
    frame: Frame

    def under(self, position: Floats) -> str:
        from ase.data import chemical_symbols

        if not len(self.slab.numbers):
            raise MisfitError("it has no substrate, from which the types of its sites could be read")
        ways = self.placing(self.slab.positions) - position * self.frame.scale
        if self.slab.cell is not None:
            ways = plane.shortest(ways, plane.reduced(self.slab.cell @ self.placing.turn[:2, :2]))
            ways[:, 2] -= ways[:, 2].max()
        return str(chemical_symbols[self.slab.numbers[np.sum(ways**2, axis=1).argmin()]])

    def allow(self, place: Place) -> bool:
        kinds = (without_type(self.model, self.model.species_names[n])[1] for n in place.species)
        return all(
            kind in (None, kind and self.under(at)) for kind, at in zip(kinds, place.positions, strict=True)
        )


def _substrate(slab: Slab, cells: float, model: Model) -> dict[str, float]:
    """Slabs of another thickness have another zero of energy. An alloy has one for each element."""
    from ase.data import chemical_symbols

    counts = sorted(Counter(chemical_symbols[n] for n in slab.numbers).items())
    if model.fixed_types:
        return {element: float(count) for element, count in counts}
    return {"".join(f"{element}{count / cells:.3g}" for element, count in counts): cells}


class Laid(NamedTuple):
    """By structure: its layer, or why it has none."""

    layers: list[Layer | str]
    notes: list[str]


def lay(
    surface: Surface, structures: Sequence[Structure], formula: Mapping[str, str] | None, known: int
) -> Laid:
    """Where a model without atoms has its sites is found from the first `known` structures."""
    formulas, atoms = formulas_of(surface.model, formula), substrate_of(surface.model)
    elements, slabs = set(atoms[0].tolist()) if atoms else set(), list[Slab | str]()
    for own in structures:
        try:
            slabs.append(slab_of(own.atoms, formulas, elements, is_periodic=surface.vectors is not None))
        except MisfitError as fault:
            unnamed = sorted({place.name for place in surface.places} - set(formulas))
            hint = f"; say what {unnamed[0]} is, as in --formula {unnamed[0]}=CO" if unnamed else ""
            slabs.append(f"{fault}" + hint * ("none of the model's" in str(fault)))
    if not (sound := [own for own in slabs[:known] if isinstance(own, Slab)]):
        return Laid([own if isinstance(own, str) else "no other structure fits" for own in slabs], [])
    frame, notes = surface.frame(sound)

    def layers() -> Iterator[Layer | str]:
        for slab in slabs:
            try:
                layer = slab if isinstance(slab, str) else surface.layer(slab, frame)
                if not isinstance(layer, str):
                    surface.size_for(layer, (1, 1))
                yield layer
            except MisfitError as fault:
                yield str(fault)

    return Laid(list(layers()), notes)

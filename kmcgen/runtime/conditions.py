"""The run-time values of a kernel: rates, lattice size, seed and initial configuration."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from kmcgen.arguments import positive_number, whole_number
from kmcgen.arrays import Counts, Floats, Occupants
from kmcgen.compiler.choice import FIELD, GRAPH, LIST, kernel_for
from kmcgen.errors import KmcgenError, raise_faults, unknown
from kmcgen.model.cell import site_types, sites_of_each_coverage
from kmcgen.model.core import Model
from kmcgen.model.graphs.layout import layout_of
from kmcgen.model.graphs.records import Figure, RandomSeed
from kmcgen.model.graphs.surfaces import seeded_surface
from kmcgen.model.rates import Overrides, Parameters, Rates
from kmcgen.model.size import Size, SizeLike, resolve_size
from kmcgen.model.steps import step_names
from kmcgen.model.validate import coverage_faults
from kmcgen.runtime.field_kernel.books import FieldBooks
from kmcgen.runtime.graph_kernel.books import GraphBooks
from kmcgen.runtime.list_kernel.books import ListBooks
from kmcgen.runtime.seam import Books, Directions


@dataclass(frozen=True)
class Conditions:
    """A model on a lattice at given parameter values. It is small, so it travels to workers."""

    model: Model
    size: Size
    overrides: Overrides = ()
    factors: tuple[tuple[str, float], ...] = ()  # on the rates of steps
    kernel: str = LIST

    @staticmethod
    def of(model: Model, size: SizeLike, parameters: Parameters | None, kernel: str = "") -> "Conditions":
        conditions = Conditions(model, resolve_size(model, size), kernel=kernel or kernel_for(model))
        conditions.books.check_memory()
        return conditions.with_parameters(parameters or {})

    def with_parameters(self, parameters: Parameters) -> "Conditions":
        rates = Rates(self.model, {**dict(self.overrides), **parameters})
        changed = replace(self, overrides=tuple(sorted(rates.overrides.items())))
        changed.books.check_rates()
        return changed

    def with_factors(self, factors: Mapping[str, float]) -> "Conditions":
        for name in factors:
            if name not in step_names(self.model):
                raise KmcgenError(unknown("step", name, step_names(self.model)))
        checked = {n: positive_number(f"the factor of {n}", f) for n, f in factors.items()}
        if max(checked.values(), default=1) > 1e100:
            raise KmcgenError("a step's factor may be at most 1e100")
        return replace(self, factors=tuple(sorted(i for i in checked.items() if i[1] != 1)))

    @property
    def books(self) -> Books:
        return _books(self)

    @property
    def directions(self) -> Directions:
        return self.books.directions

    @property
    def cells(self) -> int:
        return math.prod(self.size)

    @property
    def sites(self) -> int:
        return self.cells * len(site_types(self.model))

    @property
    def coverage_sites(self) -> Counts:
        """For each coverage, the sites of the lattice that it is a fraction of."""
        return self.cells * sites_of_each_coverage(self.model)

    @property
    def rates(self) -> Rates:
        return Rates(self.model, dict(self.overrides))

    @property
    def step_factors(self) -> Floats:
        factors = dict(self.factors)
        return np.array([factors.get(name, 1.0) for name in step_names(self.model)])


@lru_cache(maxsize=16)
def _books(conditions: Conditions) -> Books:
    kinds: dict[str, type[ListBooks | FieldBooks | GraphBooks]]
    kinds = {LIST: ListBooks, FIELD: FieldBooks, GRAPH: GraphBooks}
    return kinds[conditions.kernel](
        conditions.model, conditions.size, conditions.overrides, conditions.step_factors
    )


def _seed_sequence(seed: int, stream: tuple[int, ...], purpose: int) -> np.random.SeedSequence:
    key = tuple(whole_number("the stream", number) for number in stream)
    return np.random.SeedSequence(whole_number("the seed", seed), spawn_key=(purpose, *key))


def stream_state(seed: int, stream: tuple[int, ...]) -> Counts:
    """256 well-mixed bits, so that no two streams overlap in any feasible run."""
    return _seed_sequence(seed, stream, 0).generate_state(4, np.uint64).view(np.int64)


def _seeds(conditions: Conditions, coverage: Mapping[str, float]) -> list[RandomSeed]:
    model, seeds, filled = conditions.model, [], np.zeros(len(conditions.model.sites))
    assert model.graph is not None
    for name, fraction in coverage.items():
        site, species = divmod(number := model.coverage_names.index(name), len(model.species))
        if model.graph.dentates[species][1] > 1:
            raise KmcgenError(f"{name} covers several sites, so seed it in state_input.dat")
        before = round(filled[site])
        filled[site] += fraction * conditions.coverage_sites[number]
        figure = Figure((model.site_labels[site],))
        seeds.append(RandomSeed(model.species_names[species], round(filled[site]) - before, figure))
    return seeds


def initial_occupants(
    conditions: Conditions,
    coverage: Mapping[str, float] | None,
    seed: int,
    stream: tuple[int, ...],
    *,
    dither: bool = False,
) -> Occupants:
    """The model's own start; or the default species, with those of `coverage` scattered: (cell, site).

    With `dither`, their numbers are rounded up or down at random, so that the mean coverage is as asked.
    """
    model, cells = conditions.model, conditions.cells
    generator = np.random.default_rng(_seed_sequence(seed, stream, 1))
    raise_faults(coverage_faults(model, coverage or {}))
    if model.graph:
        seeds = None if coverage is None else _seeds(conditions, coverage)
        places = layout_of(model, conditions.size).places
        return seeded_surface(model.graph, places, generator, seeds).reshape(cells, -1)
    coverage = dict(model.initial_coverage) if coverage is None else coverage
    occupants = np.tile(np.array(model.initial_cell, dtype=np.int8), (cells, 1))
    shares: dict[int, dict[int, float]] = {}
    for name, fraction in coverage.items():
        site, species = divmod(model.coverage_names.index(name), len(model.species))
        shares.setdefault(site, {})[species] = fraction
    for site, fractions in sorted(shares.items()):
        wanted = np.cumsum(list(fractions.values())) * cells
        is_whole = np.allclose(wanted, np.round(wanted), rtol=1e-9)
        ends = (
            np.floor(wanted + generator.random()) if dither and not is_whole else np.round(wanted)
        ).astype(int)
        chosen = np.split(generator.permutation(cells), ends)
        for species, where in zip(fractions, chosen, strict=False):
            occupants[where, site] = species
    return occupants

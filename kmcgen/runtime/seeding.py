"""Random streams, and the surface that a run starts from."""

from collections.abc import Mapping

import numpy as np

from kmcgen.arguments import whole_number
from kmcgen.arrays import Counts, Occupants
from kmcgen.errors import KmcgenError, raise_faults
from kmcgen.model.cell import by_site_label
from kmcgen.model.fixed_types import lay_types, rounded_ends, scatter_on_types, typed_cover
from kmcgen.model.graphs.layout import layout_of
from kmcgen.model.graphs.records import Figure, RandomSeed
from kmcgen.model.graphs.surfaces import seeded_surface
from kmcgen.model.surfaces import given_occupants
from kmcgen.model.validate import coverage_faults
from kmcgen.runtime.conditions import Conditions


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


def _scattered(
    conditions: Conditions, coverage: Mapping[str, float], generator: np.random.Generator, *, dither: bool
) -> Occupants:
    model, cells = conditions.model, conditions.cells
    occupants = np.tile(np.array(model.initial_cell, dtype=np.int8), (cells, 1))
    shares: dict[int, dict[int, float]] = {}
    for name, fraction in coverage.items():
        site, species = divmod(model.coverage_names.index(name), len(model.species))
        shares.setdefault(site, {})[species] = fraction
    for site, fractions in sorted(shares.items()):
        ends = rounded_ends([cells * share for share in fractions.values()], generator, dither=dither)
        for species, where in zip(fractions, np.split(generator.permutation(cells), ends), strict=False):
            occupants[where, site] = species
    return occupants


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
    model, generator = conditions.model, np.random.default_rng(_seed_sequence(seed, stream, 1))
    coverage = coverage and by_site_label(model, coverage)
    raise_faults(coverage_faults(model, coverage or {}))
    if model.surface and coverage is None:
        return given_occupants(model)
    wanted = dict(model.initial_coverage if coverage is None else coverage)
    typed = {name: wanted.pop(name) for name in list(wanted) if typed_cover(model, name)}
    if model.graph:
        places, seeds = layout_of(model, conditions.size).places, _seeds(conditions, wanted)
        occupants = seeded_surface(model.graph, places, generator, seeds, with_own=coverage is None)
        occupants = occupants.reshape(conditions.cells, -1)
    else:
        occupants = _scattered(conditions, wanted, generator, dither=dither)
    lay_types(conditions.rates, conditions.size, occupants, generator, dither=dither)
    scatter_on_types(model, typed, occupants, generator, dither=dither)
    return occupants

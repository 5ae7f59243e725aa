"""What each process turns into what, by type of site, and so which processes can ever fire."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from kmcgen.model.chemistry import large_molecules
from kmcgen.model.core import Model, Process, on_type
from kmcgen.model.fixed_types import shares, typed_cover
from kmcgen.model.lattice import site_types, species_of
from kmcgen.model.lowering import network_of
from kmcgen.model.network import Conversion
from kmcgen.model.rates import Rates
from kmcgen.model.surfaces import given_occupants


def conversions(model: Model) -> tuple[Conversion, ...]:
    return network_of(model).conversions


def scattered_coverage(model: Model) -> dict[str, float]:
    """What the start scatters at random. For the seeds of a Zacros model, the shares are rough."""
    if model.surface:
        return {}
    found = {name: share for name, share in model.initial_coverage if share and not typed_cover(model, name)}
    seeded = network_of(model).seeded_coverage()
    return found | {name: found.get(name, 0) + share for name, share in seeded.items() if share}


def _held_on_types(rates: Rates) -> Iterator[tuple[int, int]]:
    model = rates.model
    covers = [typed_cover(model, name) for name, share in model.initial_coverage if share]
    for types in model.fixed_types:
        for name, share in zip(types.names, shares(rates, types), strict=True):
            vacancy = model.species_names.index(on_type(types.vacancy, name))
            held = [vacancy, *(cover.changes.get(vacancy, vacancy) for cover in covers if cover)]
            yield from ((model.site_labels.index(site), n) for site in types.sites for n in held if share)


@lru_cache(maxsize=4)
def _held_on_given_surface(model: Model) -> frozenset[tuple[int, int]]:
    found = np.unique(species_of(model, given_occupants(model)) + model.occupants * site_types(model))
    return frozenset(divmod(number, model.occupants) for number in found.tolist())


def _held_at_start(rates: Rates) -> set[tuple[int, int]]:
    if (model := rates.model).surface:
        return set(_held_on_given_surface(model))
    scattered = map(
        model.coverage_names.index, [*scattered_coverage(model), *network_of(model).seeded_coverage()]
    )
    held = {*enumerate(model.initial_cell), *(divmod(n, len(model.species)) for n in scattered)}
    held |= set(_held_on_types(rates))
    for heads, tails in large_molecules(model).values():  # a head is scattered with its tails
        if any(species in heads for _, species in held):
            held |= {(site, tail) for site in range(len(model.sites)) for tail in tails}
    return held


def is_live(rates: Rates, process: Process) -> bool:
    """Whether its rate may be above 0."""
    return bool(process.otf_rate) or rates.constant(process) > 0


def possible_conversions(rates: Rates) -> list[Conversion]:
    """Those of live processes whose species can ever appear."""
    model, possible = rates.model, list[Conversion]()
    present = _held_at_start(rates)
    waiting = [c for c in conversions(model) if is_live(rates, model.active[c.process])]
    while True:
        is_ready = [all(any((site, n) in present for n in held) for site, held in c.needs) for c in waiting]
        if not any(is_ready):
            return possible
        possible += [c for c, ready in zip(waiting, is_ready, strict=True) if ready]
        waiting = [c for c, ready in zip(waiting, is_ready, strict=True) if not ready]
        present |= {(site, new) for c in possible for site, _, new in c.changes}


def possible_processes(rates: Rates) -> set[int]:
    return {conversion.process for conversion in possible_conversions(rates)}


def _change_by(model: Model, conversion: Conversion) -> np.ndarray:
    change = np.zeros((len(model.sites), len(model.species) + 1))
    for site, before, new in conversion.changes:
        change[site, new] += 1
        for old in before:
            change[site, old] -= 1 / len(before)
    return change[:, :-1]


@lru_cache(maxsize=16)
def largest_losses(model: Model) -> np.ndarray:
    """The most that one event takes from each coverage count, however few instances lie on such sites."""
    losses = np.zeros((len(model.active), len(model.sites), len(model.species)))
    for own in conversions(model):
        losses[own.process] = np.maximum(losses[own.process], -_change_by(model, own))
    return losses


@lru_cache(maxsize=16)
def stoichiometry(model: Model) -> np.ndarray:
    """What one event adds to each coverage count, on average: (process, site, species)."""
    change = np.zeros((len(model.active), len(model.sites), len(model.species)))
    for own in conversions(model):
        change[own.process] += own.share * _change_by(model, own)
    return change

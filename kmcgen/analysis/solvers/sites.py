"""What each site of a tiny lattice holds and does, from the master equation."""

import numpy as np

from kmcgen.common.arrays import Counts, Floats
from kmcgen.model.conversions import possible_conversions
from kmcgen.model.lattice import moved_to, species_of
from kmcgen.model.network import Chain
from kmcgen.model.steps import event_kinds, kind_of_process
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.seeding import initial_occupants
from kmcgen.runtime.site_sums import spatial_of_states
from kmcgen.runtime.spatial import Spatial


def _families(conditions: Conditions) -> Counts:
    """For each occupant, a number that it shares with all that its site can come to hold."""
    from scipy.sparse.csgraph import connected_components

    model = conditions.model
    turns_into = np.eye(model.null_species + 1, dtype=bool)
    for conversion in possible_conversions(conditions.rates):
        for _, before, new in conversion.changes:
            turns_into[list(before or range(model.occupants)), new] = True
    return np.asarray(connected_components(turns_into, directed=False)[1])


def exact_spatial(conditions: Conditions, chain: Chain, chances: Floats, flux: Floats) -> Spatial:
    """A state stands for those of its shifted copies whose dopants and site types lie as at the start."""
    model, sites = conditions.model, conditions.sites
    states, family = chain.occupants.reshape(len(chances), sites), _families(conditions)
    start = species_of(model, initial_occupants(conditions, None, 1, (0,))).ravel()
    shifts = moved_to(model, conditions.size, np.arange(sites)[None])
    fits = np.array([(family[states[:, shift]] == family[start]).all(axis=1) for shift in shifts])
    kind = np.array(kind_of_process(model))[[process for process, _ in chain.kinds]][chain.kind]
    is_on = np.unpackbits(chain.event_sites, axis=1, count=sites)
    transition, site = np.nonzero(is_on)
    shared = (flux / is_on.sum(axis=1))[transition]
    times, events = np.zeros((model.occupants, sites)), np.zeros((len(event_kinds(model)), sites))
    for shift, share in zip(shifts, fits / fits.sum(axis=0), strict=True):
        np.add.at(times, (states[:, shift], np.arange(sites)), (share * chances)[:, None])
        np.add.at(
            events, (kind[transition], np.argsort(shift)[site]), shared * share[chain.source[transition]]
        )
    in_place = np.take_along_axis(states, shifts[fits.argmax(axis=0)], axis=1)
    return spatial_of_states(conditions, in_place, chances, times, events)

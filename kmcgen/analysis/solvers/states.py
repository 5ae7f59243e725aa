"""The states of a tiny lattice among which it stays for ever."""

import numpy as np

from kmcgen.common import limits
from kmcgen.errors import KmcgenError
from kmcgen.model.network import Chain, TooManyStatesError
from kmcgen.model.size import format_size
from kmcgen.model.surfaces import HOW_TO_START
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.seeding import initial_occupants


def reachable_chain(conditions: Conditions) -> Chain:
    start = initial_occupants(conditions, None, 1, (0,))
    try:
        return conditions.network.chain(conditions.rates, conditions.size, start)
    except TooManyStatesError:
        lattice, remedy = f"{format_size(conditions.size)} cells", "a smaller --size, such as 2x2"
        if conditions.cells == 1:  # as a cut piece or a particle is
            lattice, remedy = f"the {conditions.sites} sites of one cell", "fewer sites, or 'sensitivity'"
        raise KmcgenError(
            f"{lattice} have too many states for the exact solver, whose "
            f"limit is {limits.EXACT_STATES} up to translation; use {remedy}"
        ) from None


def recurrent_part(conditions: Conditions, chain: Chain) -> Chain:
    """The one set of states that is never left; refuses where there is no such single set."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    n = len(chain.occupants)
    graph = coo_array((np.ones(len(chain.source)), (chain.source, chain.target)), shape=(n, n))
    _, label = connected_components(graph, connection="strong")
    closed = np.setdiff1d(label, label[chain.source[label[chain.source] != label[chain.target]]])
    dead = np.setdiff1d(np.arange(n), chain.source)
    if len(dead):
        names = (*conditions.model.species_names, "no site")
        held = " and ".join(names[species] for species in np.unique(chain.occupants[dead[0]]))
        raise KmcgenError(
            f"there is no unique stationary state with a turnover: a surface of {held} is "
            "absorbing, so every trajectory can get stuck; add a process that leaves it"
            + f", or {HOW_TO_START}"
            * (n == 1)
        )
    if len(closed) > 1:
        raise KmcgenError(
            f"there is no unique stationary state: {len(closed)} sets of states are each never "
            "left; add the missing reverse processes"
        )
    kept = label == closed[0]
    number, inside = np.cumsum(kept) - 1, kept[chain.source]
    source, target = number[chain.source[inside]], number[chain.target[inside]]
    return Chain(
        chain.occupants[kept],
        source,
        target,
        chain.kind[inside],
        chain.kinds,
        chain.rates,
        chain.event_sites[inside],
    )

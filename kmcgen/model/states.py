"""The states that can be reached, folded by translation, and the transitions between them."""

import math
from itertools import product

import numpy as np
from numpy.typing import NDArray

from kmcgen.common import limits
from kmcgen.common.arrays import Counts, Occupants
from kmcgen.model.bystanders import require_bystanders
from kmcgen.model.core import Model
from kmcgen.model.network import Chain, Environment, Size, TooManyStatesError
from kmcgen.model.patterns import Requirement, Spot, patterns
from kmcgen.model.rates import Rates


class _Lattice:
    """A state is coded as one integer, with a digit for each site."""

    def __init__(self, model: Model, size: Size) -> None:
        self.base, self.n_sites = model.occupants, len(model.sites)
        if (sites := self.n_sites * math.prod(size)) * math.log2(max(self.base, 2)) > 62:
            raise TooManyStatesError
        self.extent = np.array([*size, 1, 1][:3])
        self.cells = np.array(list(product(*map(range, self.extent))))
        self.powers = self.base ** np.arange(sites)
        grid = self.powers.reshape(*self.extent, self.n_sites)
        self.translated = np.array([np.roll(grid, tuple(c), (0, 1, 2)).ravel() for c in self.cells]).T

    def sites_at(self, spot: Spot) -> Counts:
        """The site that the spot is, seen from each cell."""
        cell = np.ravel_multi_index(tuple((self.cells + spot.offset).T), tuple(self.extent), mode="wrap")
        return np.asarray(cell * self.n_sites + spot.site)

    def holds(self, occupants: Counts, requirement: Requirement) -> NDArray[np.bool_]:
        met = np.ones((len(occupants), len(self.cells)), dtype=bool)
        for spot, allowed in requirement:
            met &= np.isin(occupants[:, self.sites_at(spot)], list(allowed))
        return met

    def fold(self, occupants: Counts) -> Counts:
        return np.asarray((occupants @ self.translated).min(axis=1))

    def decode(self, codes: Counts) -> Counts:
        return codes[:, None] // self.powers % self.base


def reachable_chain(rates: Rates, size: Size, start: Occupants) -> Chain:
    lattice, model = _Lattice(rates.model, size), require_bystanders(rates.model, "the exact solver")
    known = frontier = lattice.fold(start.reshape(1, -1).astype(np.int64))
    kinds: dict[Environment, int] = {}
    kind_rates: list[float] = []
    edges, sites = [np.zeros((3, 0), dtype=np.int64)], [np.zeros((0, start.size), dtype=bool)]
    while len(frontier):
        occupants, found = lattice.decode(frontier), []
        for number, pattern in enumerate(patterns(model)):
            possible = lattice.holds(occupants, pattern.requires)
            if pattern.unless:
                possible &= ~lattice.holds(occupants, pattern.unless)
            state, cell = np.nonzero(possible)
            after = occupants[state]
            counts = np.zeros((len(state), len(pattern.counters)), dtype=int)
            for column, (_, counter) in enumerate(pattern.counters):
                for spot, species in counter:
                    counts[:, column] += occupants[state, lattice.sites_at(spot)[cell]] == species
            for spot, new in pattern.changes:
                after[np.arange(len(state)), lattice.sites_at(spot)[cell]] = new
            transitions = np.stack([frontier[state], lattice.fold(after), np.zeros_like(state)])
            for row in set(map(tuple, counts.tolist())):
                counters = tuple(zip((name for name, _ in pattern.counters), row, strict=True))
                if (number, counters) not in kinds:
                    kinds[number, counters] = len(kinds)
                    kind_rates.append(rates.rate(model.active[number], dict(counters)))
                transitions[2, np.all(counts == row, axis=1)] = kinds[number, counters]
            happens = np.array(kind_rates)[transitions[2]] > 0
            found.append(transitions[:, happens])
            counted = np.array([lattice.sites_at(spot) for spot in pattern.event_spots])
            sites.append((counted[..., None] == np.arange(start.size)).any(axis=0)[cell[happens]])
        edges += found
        frontier = np.setdiff1d(np.concatenate([transitions[1] for transitions in found]), known)
        known = np.union1d(known, frontier)
        if len(known) > limits.EXACT_STATES:
            raise TooManyStatesError

    source, target, kind = np.concatenate(edges, axis=1)
    return Chain(
        lattice.decode(known).reshape(len(known), math.prod(size), -1),
        np.searchsorted(known, source),
        np.searchsorted(known, target),
        kind,
        list(kinds),
        np.array(kind_rates),
        np.packbits(np.concatenate(sites), axis=1),
    )

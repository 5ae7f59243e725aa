"""The states that a model on a graph can reach, folded by translation, and the transitions between them."""

import numpy as np

from kmcgen.common import limits
from kmcgen.common.arrays import Counts, Occupants
from kmcgen.common.rows import row_keys
from kmcgen.model.graphs.barriers import barriers_of, environment_of, environment_rates
from kmcgen.model.graphs.layout import Layout, layout_of
from kmcgen.model.graphs.surfaces import holders_of
from kmcgen.model.network import Chain, Environment, Size, TooManyStatesError
from kmcgen.model.rates import Rates

_MOST_SITES = 200  # more have too many states, unless they are nearly empty


class _Lattice:
    """A state is the place that holds each site."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.box, self.width = layout, layout.box, len(layout.places)
        terms, cells = layout.terms, np.arange(layout.box.cells)[:, None]
        self.held = np.zeros((self.width * self.box.cells, len(terms) * self.box.cells), dtype=np.float32)
        self.held[self.box.moved(terms.members, self.width, cells), terms.owner + len(terms) * cells] = 1
        self.matches = np.zeros((len(terms), len(terms.bare_matches)), dtype=np.float32)
        self.matches[np.arange(len(terms)), terms.cluster] = terms.weight
        self.matches = np.tile(self.matches, (self.box.cells, 1))

    def present(self, states: Counts) -> np.ndarray:
        found = np.zeros((len(states), len(self.held)), dtype=bool)
        found[np.arange(len(states))[:, None], states] = True
        return found

    def clusters(self, states: Counts) -> Counts:
        return (((~self.present(states)) @ self.held == 0) @ self.matches).astype(np.int64)

    def folded(self, states: Counts) -> Counts:
        sites, shifted = np.arange(states.shape[1]), []
        for cell in np.arange(self.box.cells)[:, None]:
            shifted.append(
                self.box.moved(states, self.width, cell)[:, self.box.moved(sites, self.box.n_sites, cell, -1)]
            )
        least = row_keys(np.concatenate(shifted)).reshape(len(shifted), -1).argmin(axis=0)
        return np.array(shifted)[least, np.arange(len(states))]

    def events(self, states: Counts, number: int) -> tuple[Counts, Counts, Counts, np.ndarray]:
        """Of a channel: the state that each starts from, its weight, its next state, and its sites."""
        channel = self.layout.channels[number]
        state, cell, row = np.nonzero(
            self.present(states)[:, self.box.in_every_cell(channel.needed, self.width)].all(-1)
        )
        after = states[state]
        for places in self.box.moved(channel.arriving[row], self.width, cell[:, None]).T:
            after[np.arange(len(state))[:, None], self.layout.places.sites_of(places)] = places[:, None]
        if forbidden := self.layout.graph.forbidden:
            is_allowed = ~self.clusters(after)[:, forbidden].any(axis=1)
            state, cell, row, after = (own[is_allowed] for own in (state, cell, row, after))
        is_on = np.zeros(after.shape, dtype=bool)
        places = self.box.moved(channel.event_places[row], self.width, cell[:, None])
        is_on[np.arange(len(state))[:, None, None], self.layout.places.sites_of(places)] = True
        return state, channel.weight[row], self.folded(after), np.packbits(is_on, axis=1)


def reachable_on_graph(rates: Rates, size: Size, start: Occupants) -> Chain:
    if start.size > _MOST_SITES:
        raise TooManyStatesError
    lattice = _Lattice(layout := layout_of(rates.model, size))
    known = {tuple(lattice.folded(holders_of(layout.graph, layout.places, start)[None])[0].tolist()): 0}
    edges, done = [np.zeros((4, 0), dtype=np.int64)], 0
    sites = [np.packbits(np.zeros((0, start.size), dtype=bool), axis=1)]
    while done < len(known):
        first, done, frontier = done, len(known), np.array(list(known)[done:])
        for number in np.flatnonzero(barriers_of(layout, rates).constants).tolist():
            state, weight, after, own_sites = lattice.events(frontier, number)
            sites.append(own_sites)
            target = [known.setdefault(tuple(row), len(known)) for row in after.tolist()]
            edges.append(np.array([first + state, target, 0 * state + number, weight], dtype=np.int64))
            if len(known) > limits.EXACT_STATES:
                raise TooManyStatesError

    states, (source, targets, channel, weights) = np.array(list(known)), np.concatenate(edges, axis=1)
    clusters = lattice.clusters(states)
    rows = np.column_stack([channel, weights, clusters[targets] - clusters[source]])
    _, examples, kind = np.unique(row_keys(rows), return_index=True, return_inverse=True)
    kinds: list[Environment] = [environment_of(layout, int(r[0]), int(r[1]), r[2:]) for r in rows[examples]]
    of_kinds = environment_rates(layout, kinds, rates) if kinds else np.zeros(0)
    species = layout.places.species[states % len(layout.places)].reshape(len(states), layout.box.cells, -1)
    happens = of_kinds[kind] > 0
    return Chain(
        species,
        source[happens],
        targets[happens],
        kind[happens],
        kinds,
        of_kinds,
        np.concatenate(sites)[happens],
    )

"""The energy and the total rates of a surface on a graph, counted afresh."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from kmcgen.common.arrays import Counts, Floats, Occupants
from kmcgen.model.graphs.barriers import barriers_of
from kmcgen.model.graphs.layout import Instances, Layout, layout_of
from kmcgen.model.graphs.surfaces import holders_of
from kmcgen.model.rates import Rates
from kmcgen.model.steps import step_of_process
from kmcgen.model.thermochemistry import BOLTZMANN_EV

_TERMS_AT_ONCE = 2**20


def presences(layout: Layout, holders: Counts) -> np.ndarray:
    present = np.zeros(len(layout.places) * layout.box.cells, dtype=bool)
    present[holders] = True
    return present


def available(layout: Layout, channel: Instances, present: np.ndarray) -> tuple[Counts, Counts, Any]:
    """The instances that can fire: their weights, the places that they change, and the clusters they make."""
    width = len(layout.places)
    cell, row = np.nonzero(present[layout.box.in_every_cell(channel.needed, width)].all(axis=2))
    changed = layout.box.moved(channel.changed[row], width, cell[:, None])
    made = layout.terms.matches_made(changed, channel.signs, partial(layout.terms.absent, present))
    return channel.weight[row], changed, made


@dataclass(frozen=True)
class GraphRecount:
    rates: Rates
    size: tuple[int, ...]
    occupants: Occupants

    @property
    def _layout(self) -> Layout:
        return layout_of(self.rates.model, self.size)

    @cached_property
    def _present(self) -> np.ndarray:
        layout = self._layout
        return presences(layout, holders_of(layout.graph, layout.places, self.occupants))

    def counts(self, cells: Counts) -> Floats:
        terms = self._layout.terms
        counts, all_terms = terms.bare_matches * len(cells), len(terms) * len(cells)
        for first in range(0, all_terms, _TERMS_AT_ONCE):
            cell, term = np.divmod(np.arange(first, min(first + _TERMS_AT_ONCE, all_terms)), len(terms))
            whole = term[terms.absent(self._present, term + len(terms) * cells[cell]) == 0]
            np.add.at(counts, terms.cluster[whole], terms.weight[whole])
        return counts.astype(float)

    def energies(self) -> Floats:
        thermal = (self._layout.graph.boltzmann or BOLTZMANN_EV) * self.rates.value("T")
        return barriers_of(self._layout, self.rates).energies * thermal

    def energy(self) -> float | None:
        """In eV."""
        layout = self._layout
        if not (layout.graph.boltzmann or (layout.graph.clusters and "T" in self.rates.parameters())):
            return None
        return float(self.counts(np.arange(layout.box.cells)) @ self.energies())

    def step_rates(self) -> Floats:
        """Of the whole lattice, in 1/s."""
        layout, totals = self._layout, np.zeros(len(self.rates.model.active))
        barriers = barriers_of(layout, self.rates)
        for number in np.flatnonzero(barriers.constants).tolist():
            weight, _, made = available(layout, layout.channels[number], self._present)
            totals[layout.process[number]] += weight @ barriers.rates(number, made @ barriers.energies)
        return np.asarray(np.bincount(step_of_process(self.rates.model), totals), dtype=float)

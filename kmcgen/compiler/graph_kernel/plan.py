"""The plan of the graph kernel. It depends on the lattice's size, since patterns wrap round a small one."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmcgen.common.arrays import Counts, Floats, Occupants
from kmcgen.compiler.graph_kernel.tables import USUAL_CHANGED, LoadedTable, TableMaker
from kmcgen.compiler.kernel_plan import Channel
from kmcgen.compiler.tables import Integers, Table, integer_kind, table
from kmcgen.compiler.tree_plan import TreePlan
from kmcgen.model.core import ORIGIN, Model, Offset
from kmcgen.model.graphs.barriers import barriers_of
from kmcgen.model.graphs.layout import Layout, layout_of
from kmcgen.model.graphs.surfaces import holders_of, occupants_of
from kmcgen.model.lattice import site_types
from kmcgen.model.rates import Rates
from kmcgen.model.steps import step_of_process

_LINES = ("its proximity factor's line", "zero", "its reaction energy")
_CLUSTER_FEATURES = 16  # a quarter of the regression's patterns; the rest are for sites and instances


@dataclass(frozen=True, eq=False)
class GraphPlan(TreePlan):
    """Its inputs are the clusters of several places, then the margins of each channel that they can clamp."""

    model: Model
    layout: Layout

    kind = "graph"

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        step = step_of_process(self.model)
        return tuple(Channel(step[process], process) for process in self.layout.process.tolist())

    @cached_property
    def energies(self) -> Counts:
        terms = self.layout.terms
        return np.unique(terms.cluster[terms.size > 1])

    @cached_property
    def matches_of_places(self) -> Any:
        """A sparse matrix (place, energy): the matches that hold the place."""
        from scipy.sparse import csr_array

        terms, n_places = self.layout.terms, len(self.layout.places)
        is_shared = terms.size[terms.owner] > 1
        term = terms.owner[is_shared]
        where = (terms.members[is_shared] % n_places, np.searchsorted(self.energies, terms.cluster[term]))
        return csr_array((terms.weight[term], where), shape=(n_places, self.n_energies))

    @cached_property
    def most_made(self) -> Floats:
        """(channel, energy): a bound on the matches that one event can make or break."""
        most = np.zeros((len(self.channels), self.n_energies))
        for row, channel in zip(most, self.layout.channels, strict=True):
            for places in channel.changed.T if len(channel.weight) and self.n_energies else ():
                held = self.matches_of_places[np.unique(places % len(self.layout.places))]
                row += held.max(axis=0).toarray().ravel()
        return most

    @cached_property
    def interacts(self) -> np.ndarray:
        return np.asarray(self.most_made.any(axis=1))

    @cached_property
    def clamped(self) -> Counts:
        steps = self.layout.graph.steps
        return np.flatnonzero(self.interacts & [steps[n].reaction.is_clamped for n in self.layout.process])

    @property
    def n_energies(self) -> int:
        return len(self.energies)

    @property
    def n_inputs(self) -> int:
        return self.n_energies + len(_LINES) * len(self.clamped)

    @property
    def has_sparse_slopes(self) -> bool:
        return self.n_inputs > 0

    @property
    def dwell_stride(self) -> int:
        """Keeps the regression's cost for each step from growing with the number of channels."""
        return len(self.channels) // 16 | 1 if len(self.channels) > 48 else 1

    @property
    def input_labels(self) -> list[str]:
        names = [self.step_names[step] for step in self.slot_step[self.clamped]]
        return [
            *(f"energy of {self.layout.graph.clusters[n].name}" for n in self.energies),
            *(f"barrier of {name} above {line}" for name in names for line in _LINES),
        ]

    @property
    def value_labels(self) -> list[str]:
        steps = [self.step_names[step] for step in self.slot_step]
        return [*steps, *(f"share of {name}" for name in steps), *self.input_labels]

    @property
    def offsets(self) -> tuple[Offset, ...]:
        return (ORIGIN,)

    @property
    def is_one_cell(self) -> bool:
        return self.layout.box.cells == 1

    @property
    def templates(self) -> dict[str, str]:
        names = ["exponential", "tables", "fields", "laws", "rate_trees", "events", "probes", "slopes"]
        return dict(zip(names, names, strict=True))

    @cached_property
    def _maker(self) -> TableMaker:
        return TableMaker(self.layout, site_types(self.model), self.energies, self.interacts)

    @property
    def loaded_tables(self) -> list[LoadedTable]:
        return self._maker.tables

    def room_of(self, name: str) -> int:
        return next(table.room for table in self.loaded_tables if table.name == name)

    @property
    def packed_tables(self) -> NDArray[np.int32]:
        return np.concatenate(
            [part for t in self.loaded_tables for part in (np.array([len(t.values)], np.int32), t.values)]
        )

    @cached_property
    def _counts(self) -> Counts:
        return np.array([len(channel.weight) for channel in self.layout.channels])

    @property
    def most_needed(self) -> int:
        return max(c.watching.shape[1] + c.leaving.shape[1] for c in self.layout.channels)

    @property
    def most_changed(self) -> int:
        return max(c.leaving.shape[1] + c.arriving.shape[1] for c in self.layout.channels)

    @property
    def mask_kind(self) -> str:
        return integer_kind(2 ** int(self.layout.terms.size.max(initial=1)) - 1)

    @property
    def sizes(self) -> dict[str, int]:
        return {
            "n_channels": len(self.channels),
            "n_inputs": self.n_inputs,
            "n_energies": self.n_energies,
            "n_coverages": len(self.model.coverage_names),
            "n_places": len(self.layout.places),
            "n_instances": int(self._counts.sum()),
            "n_larger": self._maker.n_larger,
            "n_words": self._maker.n_words,
            "most_guards": self._maker.most_guards,
            "usual_needed": min(max(self.most_needed, 1), 2),
            "usual_changed": min(max(self.most_changed, 1), USUAL_CHANGED),
            "n_steps": 1 if self.is_one_cell else 1 << self._maker.n_steps.bit_length(),
        }

    @property
    def own_tables(self) -> list[Table]:
        parts = [(c.watching.shape[1], c.leaving.shape[1], c.arriving.shape[1]) for c in self.layout.channels]
        watched, needed, length = np.cumsum(parts, axis=1).T
        margins = np.full(len(self.channels), -1)
        margins[self.clamped] = self.n_energies + len(_LINES) * np.arange(len(self.clamped))
        return [
            table("process_of", "each channel's process", self.layout.process),
            table("first_member", "where its instances start", np.append(0, np.cumsum(self._counts))),
            table("n_watched", "the places that each needs, and leaves as they are", watched),
            table("n_needed", "with those that it takes away", needed),
            table("row_length", "with those that it brings", length),
            table("interacts", "1 if its rates depend on their surroundings", self.interacts.astype(int)),
            table("first_margin", "its first margin among the inputs; -1 if it has none", margins),
            table("probed_channel", "the channels that add to a TOF", self.probed),
        ]

    @property
    def own_code(self) -> object:
        rooms = [(table.name, table.room) for table in self.loaded_tables]
        return self.sizes, self.n_sites, self.mask_kind, rooms, bool(self.layout.graph.forbidden)

    @property
    def numbering(self) -> tuple[Integers, ...]:
        return np.array([self.n_slots]), self.layout.process, self._counts

    def event_sites(self, size: tuple[int, ...]) -> list[tuple[int, Counts]]:
        found = ((own.process, self.layout.places.sites_of(own.event_places)) for own in self.layout.channels)
        return [(process, sites.reshape(len(sites), -1)) for process, sites in found if len(sites)]

    def own_bytes(self, cells: int) -> int:
        """Without the tables, so that a lattice that is too large is refused before they are made."""
        instances, places = int(self._counts.sum()), len(self.layout.places)
        return cells * (51 * instances + 13 * places + 2 * len(self.layout.terms) + 20 * self.n_sites + 256)

    def load(self, occupants: Occupants) -> NDArray[np.int32]:
        return holders_of(self.layout.graph, self.layout.places, occupants).astype(np.int32)

    def unload(self, surface: NDArray[np.int32]) -> Occupants:
        return occupants_of(self.layout.places, surface.astype(np.int64))

    def channel_rates(self, rates: Rates) -> Floats:
        return barriers_of(self.layout, rates).constants

    def input_values(self, rates: Rates) -> Floats:
        barriers = barriers_of(self.layout, rates)
        return np.append(barriers.energies[self.energies], barriers.margins[self.clamped])

    def heights_above_clamps(self, rates: Rates) -> Floats:
        margins = barriers_of(self.layout, rates).margins[self._counts > 0]
        margins = margins[np.isfinite(margins).all(axis=1)]
        return (margins[:, 1:] - margins[:, :1]).ravel()

    def steepest_slopes(self, rates: Rates) -> Floats:
        shares = np.abs(barriers_of(self.layout, rates).shares)
        shares[self.clamped] = np.maximum(shares[self.clamped], 1)
        margins = np.repeat(self.clamped, len(_LINES))[:, None] == np.arange(len(self.channels))
        return np.vstack([self.most_made.T * shares, margins])

    def feature_candidates(self, exposure: Floats) -> list[int]:
        """The adsorbates that were seen, their likeliest clusters, then the busiest channels' instances."""
        graph, available = self.layout.graph, self.occupancy_tally(len(self.model.sites), 0)
        held = exposure[self.n_classes : available].reshape(len(self.model.sites), -1)
        shares = dict(zip(graph.species, held.sum(axis=0) / max(held.sum(), 1e-300), strict=True))
        chances = [np.prod([shares[name] for name, _ in graph.clusters[n].state]) for n in self.energies]

        def largest(values: Floats, first: int) -> list[int]:
            return [first + n for n in np.argsort(-values, kind="stable").tolist() if values[n] > 0]

        return [
            *largest((held * (np.arange(held.shape[1]) > 0)).ravel(), self.n_classes),
            *largest(np.array(chances), available + len(self.channels))[:_CLUSTER_FEATURES],
            *largest(exposure[: len(self.channels)], available),
        ]


@lru_cache(maxsize=4)
def plan_graph_kernel(model: Model, size: tuple[int, ...]) -> GraphPlan:
    return GraphPlan(model, layout_of(model, size))

"""The plan of a kernel: all the thinking, done before any text is written."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from kmcgen.compiler.constants import BURST, LANES
from kmcgen.compiler.list_kernel.classes import Classes, classify
from kmcgen.compiler.list_kernel.events import Events, plan_events
from kmcgen.compiler.list_kernel.groups import group_processes
from kmcgen.compiler.list_kernel.keys import Integers
from kmcgen.model.core import ORIGIN, Model, Offset

_FLAT_TALLIES = 128  # up to here, summing all rates anew is faster than keeping a tree
_TOP_NODES = 32


@dataclass(frozen=True, eq=False)
class Plan:
    """A tally is an integer that the kernel keeps: a class's size, or a site type's occupancy."""

    model: Model
    classes: Classes
    events: Events

    @property
    def n_groups(self) -> int:
        return len(self.classes.first_key)

    @property
    def n_classes(self) -> int:
        return len(self.classes.offers)

    @property
    def n_tallies(self) -> int:
        used = self.n_classes + len(self.model.sites) * self.model.occupants
        return -(-used // LANES) * LANES

    def occupancy_tally(self, site: int, occupant: int) -> int:
        return self.n_classes + site * self.model.occupants + occupant

    @cached_property
    def coverage_tallies(self) -> Integers:
        """In the order of `model.coverage_names`."""
        sites, species = range(len(self.model.sites)), range(len(self.model.species))
        return np.array([self.occupancy_tally(site, n) for site in sites for n in species])

    @cached_property
    def slot_class(self) -> Integers:
        return np.repeat(np.arange(self.n_classes), [len(offer) for offer in self.classes.offers])

    @cached_property
    def slot_channel(self) -> Integers:
        return np.concatenate(self.classes.offers)

    @cached_property
    def slot_step(self) -> Integers:
        return np.array([channel.step for channel in self.classes.channels])[self.slot_channel]

    @cached_property
    def slot_tof(self) -> np.ndarray:
        """What one event of each slot adds to each TOF: (TOF, slot)."""
        counts = [dict(self.model.active[c.process].tof_count) for c in self.classes.channels]
        weights = [[count.get(name, 0.0) for count in counts] for name in self.model.tof_names]
        return np.array(weights).reshape(-1, len(counts))[:, self.slot_channel]

    @cached_property
    def producers(self) -> tuple[tuple[int, int], ...]:
        """The (TOF, class) for which the class adds to the TOF."""
        tofs, slots = np.nonzero(self.slot_tof)
        return tuple(sorted({*zip(tofs.tolist(), self.slot_class[slots].tolist(), strict=True)}))

    def producer_rates(self, slot_rates: np.ndarray) -> np.ndarray:
        """What one instance of each producer adds to its TOF in a second."""
        by_class = [np.bincount(self.slot_class, row * slot_rates) for row in self.slot_tof]
        return np.array([by_class[tof][number] for tof, number in self.producers])

    @cached_property
    def offsets(self) -> tuple[Offset, ...]:
        events = self.events
        used = {spot.offset for event in events.changes for spot, _, _ in event}
        used |= {watcher.offset for watchers in events.watchers for watcher in watchers}
        used |= {move.offset for shape in events.shapes for move in shape.moves}
        return (ORIGIN, *sorted(used - {ORIGIN}))

    @property
    def reach(self) -> tuple[int, ...]:
        return tuple(max(abs(offset[axis]) for offset in self.offsets) for axis in range(3))

    @cached_property
    def tree_levels(self) -> tuple[int, ...]:
        """The number of nodes on each level of the rate tree, leaves first; none if it is flat."""
        if self.n_tallies <= _FLAT_TALLIES:
            return ()
        levels = [-(-self.n_classes // LANES)]
        while levels[-1] > _TOP_NODES:
            levels.append(-(-levels[-1] // LANES))
        return tuple(levels)

    @property
    def dwell_stride(self) -> int:
        """Keeps the regression's cost for each step from growing with the number of classes."""
        return self.n_classes // 16 | 1 if self.n_classes > 48 else 1

    def lattice_bytes(self, cells: int) -> int:
        """An upper estimate, with the copy of the lists that repacking makes."""
        instances = cells * self.n_groups
        headroom = (self.n_classes + 1) * min(instances, 2 * BURST * self.events.most_moves)
        borders = min(cells, int(np.prod([2 * reach + 1 for reach in self.reach])))
        strides = 4 * borders * len(self.offsets)
        return 24 * instances + 4 * headroom + cells * (4 + len(self.model.sites)) + strides


@lru_cache(maxsize=16)
def plan_kernel(model: Model) -> Plan:
    groups = group_processes(model)
    classes = classify(model, groups)
    return Plan(model, classes, plan_events(model, groups, classes))

"""The plan of the list kernel, which tabulates a rate for every environment."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from kmcgen.common.arrays import Counts, Floats
from kmcgen.compiler.constants import BURST, LANES
from kmcgen.compiler.kernel_plan import Channel, KernelPlan
from kmcgen.compiler.list_kernel.classes import Classes, classify
from kmcgen.compiler.list_kernel.events import Events, Shape, plan_events
from kmcgen.compiler.list_kernel.groups import group_processes
from kmcgen.compiler.list_kernel.tables import model_tables, shape_tables
from kmcgen.compiler.tables import Integers, Table
from kmcgen.model.bystanders import require_bystanders
from kmcgen.model.core import ORIGIN, Model, Offset
from kmcgen.model.lattice import site_numbers
from kmcgen.model.patterns import Spot
from kmcgen.model.rates import Rates

_FLAT_TALLIES = 128  # up to here, summing all rates anew is faster than keeping a tree
_TOP_NODES = 32


@dataclass(frozen=True, eq=False)
class ListPlan(KernelPlan):
    """A class's tally is the number of its instances."""

    model: Model  # with its clusters written as bystanders
    classes: Classes
    events: Events

    kind = "list"
    tally_type = "integer(int32)"
    large_lattice = 2**19  # instances; so many no longer fit the caches, and are drawn in another way
    shape_tables = staticmethod(shape_tables)

    @property
    def channels(self) -> tuple[Channel, ...]:
        return self.classes.channels

    @property
    def n_groups(self) -> int:
        return len(self.classes.first_key)

    @property
    def n_classes(self) -> int:
        return len(self.classes.offers)

    @cached_property
    def slot_class(self) -> Integers:
        return self.classes.slot_class

    @cached_property
    def slot_channel(self) -> Integers:
        return np.concatenate(self.classes.offers)

    @cached_property
    def offsets(self) -> tuple[Offset, ...]:
        events = self.events
        used = {spot.offset for event in events.changes for spot, _, _ in event}
        used |= {watcher.offset for watchers in events.watchers for watcher in watchers}
        used |= {move.offset for shape in events.shapes for move in shape.moves}
        return (ORIGIN, *sorted(used - {ORIGIN}))

    def event_sites(self, size: tuple[int, ...]) -> list[tuple[int, Counts]]:
        placed = dict(member for group in group_processes(self.model) for member in group.members)
        return [(n, site_numbers(self.model, size, placed[n].event_spots)[None]) for n in sorted(placed)]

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

    @property
    def templates(self) -> dict[str, str]:
        return {
            "memory": "memory",
            "grid": "grid",
            "lattice": "lattice",
            "events": "events",
            "rates": "rates_tree" if self.tree_levels else "rates_flat",
            "choice": "choice",
        }

    @property
    def own_tables(self) -> list[Table]:
        return model_tables(self.classes, self.events, self.offsets, self.n_tallies)

    @property
    def own_code(self) -> object:
        return self.events.shapes, self.large_lattice

    @property
    def numbering(self) -> tuple[Integers, ...]:
        return self.classes.class_of_key, self.slot_channel, np.array(self.classes.menu)

    @property
    def own_counters(self) -> int:
        return 2 * self.n_slots

    @property
    def value_labels(self) -> list[str]:
        names = self.step_names
        return [names[step] for step in self.slot_step]

    @property
    def is_slow(self) -> bool:
        return self.events.most_moves >= 500

    def own_bytes(self, cells: int) -> int:
        """With the copy of the lists that repacking makes."""
        instances = cells * self.n_groups
        return 28 * instances + 4 * (self.n_classes + 1) * min(instances, 2 * BURST * self.events.most_moves)

    def channel_rates(self, rates: Rates) -> Floats:
        return np.array([rates.rate(self.model.active[c.process], dict(c.counters)) for c in self.channels])

    def feature_candidates(self, exposure: Floats) -> list[int]:
        """Site occupations, then the fullest classes."""
        return sorted(np.argsort(-exposure, kind="stable").tolist(), key=lambda tally: tally < self.n_classes)

    def spot_label(self, spot: Spot) -> str:
        return f"{self.model.site_labels[spot.site]}.{spot.offset[: self.model.dimension]}"

    def processes_of(self, shape: Shape) -> list[str]:
        """One name for each of its events."""
        return [self.model.active[self.events.changes.index(event)].name for event in shape.events]

    def class_label(self, offer: tuple[int, ...]) -> str:
        return ", ".join(
            self.step_names[c.step] + "".join(f" {name}={n}" for name, n in c.counters)
            for c in (self.channels[number] for number in offer)
        )


@lru_cache(maxsize=16)
def plan_list_kernel(model: Model) -> ListPlan:
    model = require_bystanders(model, "the list kernel")
    groups = group_processes(model)
    classes = classify(model, groups)
    return ListPlan(model, classes, plan_events(model, groups, classes))

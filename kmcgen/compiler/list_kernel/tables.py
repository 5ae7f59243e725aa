"""The integer tables of a plan, as the Fortran declares them. All count from 0."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from kmcgen.compiler.list_kernel.classes import IDLE
from kmcgen.compiler.list_kernel.events import Shape
from kmcgen.compiler.list_kernel.keys import Integers
from kmcgen.compiler.list_kernel.plan import Plan


def integer_kind(largest: int) -> str:
    return next(f"int{bits}" for bits in (8, 16, 32) if largest < 2 ** (bits - 1))


@dataclass(frozen=True)
class Table:
    name: str
    meaning: str
    values: tuple[int, ...]

    @property
    def kind(self) -> str:
        return integer_kind(max(map(abs, self.values)))


def _table(name: str, meaning: str, values: Sequence[int] | Integers) -> Table:
    # An empty table would only earn compiler warnings about loops that never run.
    return Table(name, meaning, tuple(np.ravel(values).astype(int).tolist()) or (0,))


def _starts(rows: Sequence[Sequence[object]]) -> list[int]:
    return [0, *accumulate(map(len, rows))]


def model_tables(plan: Plan) -> list[Table]:
    classes, events = plan.classes, plan.events
    offset = {value: number for number, value in enumerate(plan.offsets)}
    first_slot = _starts(classes.offers)
    changes = [change for event in events.changes for change in event]
    watchers = [watcher for row in events.watchers for watcher in row]
    variants = {
        event: (shape_number, variant)
        for shape_number, shape in enumerate(events.shapes, 1)
        for variant, event in enumerate(shape.events)
    }
    shape_of, variant_of = zip(*(variants.get(e, (0, 0)) for e in events.changes), strict=True)
    producers_of = [[c for tof, c in plan.producers if tof == n] for n in range(len(plan.slot_tof))]
    class_of_key = np.where(classes.class_of_key == IDLE, plan.n_tallies, classes.class_of_key)
    return [
        _table("offset_xyz", "x, y and z of each offset between cells", np.array(plan.offsets)),
        _table("first_key", "the smallest key of each group", classes.first_key),
        _table("class_of_key", "the list that an instance with this key is in", class_of_key),
        _table("menu_of_key", "where the processes of this key start in menu", classes.menu_of_key),
        _table("menu", "processes, in the order of their class's slots", classes.menu),
        _table("first_slot", "where the slots of each class start", first_slot),
        _table("slot_class", "the class of each slot", plan.slot_class),
        _table("first_producer", "where the classes of each TOF start", _starts(producers_of)),
        _table("producer", "the classes that add to each TOF", [c for _, c in plan.producers]),
        _table("shape_of", "the routine of each process; 0: site by site", shape_of),
        _table("variant_of", "which of that routine's events it is", variant_of),
        _table("first_change", "where the changes of each process start", _starts(events.changes)),
        _table("change_offset", "the cell of each change", [offset[c[0].offset] for c in changes]),
        _table("change_site", "the site of each change", [c[0].site for c in changes]),
        _table("change_occupant", "the new occupant", [c[2] for c in changes]),
        _table("first_watcher", "where the watchers of each site start", _starts(events.watchers)),
        _table("watcher_offset", "the cell of each watcher", [offset[w.offset] for w in watchers]),
        _table("watcher_group", "the group of each watcher", [w.group for w in watchers]),
        _table(
            "watcher_weight",
            "what a site adds to each watcher's key, occupant by occupant",
            np.array([watcher.weights for watcher in watchers]).T,
        ),
    ]


def shape_tables(shape: Shape) -> list[Table]:
    changes = [change for event in shape.events for change in event]
    shifts = np.array([move.shifts for move in shape.moves]).T
    return [
        _table("old", "occupants before, variant by variant", [old or 0 for _, old, _ in changes]),
        _table("new", "occupants after", [new for _, _, new in changes]),
        *([_table("shift", "what each variant adds to the keys", shifts)] if shape.moves else []),
    ]

"""The integer tables of the list kernel."""

import numpy as np

from kmcgen.compiler.list_kernel.classes import IDLE, Classes
from kmcgen.compiler.list_kernel.events import Events, Shape
from kmcgen.compiler.tables import Table, starts, table
from kmcgen.model.core import Offset


def model_tables(classes: Classes, events: Events, offsets: tuple[Offset, ...], idle: int) -> list[Table]:
    offset = {value: number for number, value in enumerate(offsets)}
    first_slot = starts(classes.offers)
    changes = [change for event in events.changes for change in event]
    watchers = [watcher for row in events.watchers for watcher in row]
    variants = {
        event: (shape_number, variant)
        for shape_number, shape in enumerate(events.shapes, 1)
        for variant, event in enumerate(shape.events)
    }
    shape_of, variant_of = zip(
        *(variants.get(e, (0, 0)) for e in map(events.changes.__getitem__, classes.menu)), strict=True
    )
    class_of_key = np.where(classes.class_of_key == IDLE, idle, classes.class_of_key)
    return [
        table("first_key", "the smallest key of each group", classes.first_key),
        table("class_of_key", "the list that an instance with this key is in", class_of_key),
        table("menu_of_key", "where the processes of this key start in menu", classes.menu_of_key),
        table("menu", "processes, in the order of their class's slots", classes.menu),
        table("first_slot", "where the slots of each class start", first_slot),
        table("slot_class", "the class of each slot", classes.slot_class),
        table("shape_of", "the routine of each entry of menu; 0: site by site", shape_of),
        table("variant_of", "which of that routine's events it is", variant_of),
        table("first_change", "where the changes of each process start", starts(events.changes)),
        table("change_offset", "the cell of each change", [offset[c[0].offset] for c in changes]),
        table("change_site", "the site of each change", [c[0].site for c in changes]),
        table("change_occupant", "the new occupant", [c[2] for c in changes]),
        table("first_watcher", "where the watchers of each site start", starts(events.watchers)),
        table("watcher_offset", "the cell of each watcher", [offset[w.offset] for w in watchers]),
        table("watcher_group", "the group of each watcher", [w.group for w in watchers]),
        table(
            "watcher_weight",
            "what a site adds to each watcher's key, occupant by occupant",
            np.array([watcher.weights for watcher in watchers]).T,
        ),
    ]


def shape_tables(shape: Shape) -> list[Table]:
    changes = [change for event in shape.events for change in event]
    shifts = np.array([move.shifts for move in shape.moves]).T
    return [
        table("old", "occupants before, variant by variant", [old or 0 for _, old, _ in changes]),
        table("new", "occupants after", [new for _, _, new in changes]),
        *([table("shift", "what each variant adds to the keys", shifts)] if shape.moves else []),
    ]

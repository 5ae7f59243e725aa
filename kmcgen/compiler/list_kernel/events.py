"""Events: what firing a process does to the sites, and to the keys around them."""

from dataclasses import dataclass

import numpy as np

from kmcgen.compiler.list_kernel.classes import Classes
from kmcgen.compiler.list_kernel.groups import Group
from kmcgen.model.core import Model, Offset
from kmcgen.model.patterns import Spot, add, negate

# Straight-line code is faster than a loop over tables, but takes longer to compile.
_MOVES_PER_SHAPE = 40
_MOVES_IN_ALL = 300
# Where nearly every move changes the class, testing for that costs more than it saves.
_CHANGES_TO_SKIP_TEST = 0.8

Change = tuple[Spot, int | None, int]  # the old occupant, where it is known, and the new one


@dataclass(frozen=True)
class Watcher:
    """An instance whose key depends on a site, seen from that site's cell."""

    offset: Offset
    group: int
    weights: tuple[int, ...]


@dataclass(frozen=True)
class Move:
    offset: Offset
    group: int
    shifts: tuple[int, ...]  # of the key, for each event of the shape
    tested: bool  # is the list move skipped when the class stays the same?


@dataclass(frozen=True)
class Shape:
    """Events that change the same sites, and so share one piece of straight-line code."""

    spots: tuple[Spot, ...]
    events: tuple[tuple[Change, ...], ...]
    moves: tuple[Move, ...]


@dataclass(frozen=True)
class Events:
    changes: tuple[tuple[Change, ...], ...]  # of each process, in its group's frame
    watchers: tuple[tuple[Watcher, ...], ...]  # of each site type
    shapes: tuple[Shape, ...]  # processes without one go site by site

    @property
    def most_moves(self) -> int:
        return max(sum(len(self.watchers[c[0].site]) for c in event) for event in self.changes)


def _changes(groups: list[Group]) -> tuple[tuple[Change, ...], ...]:
    def old(allowed: frozenset[int]) -> int | None:
        return min(allowed) if len(allowed) == 1 else None

    members = sorted((m for group in groups for m in group.members), key=lambda m: m[0])
    return tuple(
        tuple((spot, old(pattern.before(spot)), new) for spot, new in pattern.changes)
        for _, pattern in members
    )


def _watchers(model: Model, groups: list[Group]) -> tuple[tuple[Watcher, ...], ...]:
    watchers: list[list[Watcher]] = [[] for _ in model.sites]
    for number, group in enumerate(groups):
        for spot, weights in group.coding.weights.items():
            watchers[spot.site].append(Watcher(negate(spot.offset), number, tuple(weights.tolist())))
    return tuple(map(tuple, watchers))


def _share_changing_class(group: Group, first_key: int, shifts: list[int], classes: Classes) -> float:
    keys = group.coding.keys
    shares = []
    for shift in shifts:
        before = first_key + keys[np.isin(keys + shift, keys, kind="table")]
        changed = classes.class_of_key[before] != classes.class_of_key[before + shift]
        shares.append(changed.sum() / max(len(changed), 1))
    return float(np.mean(shares))


def plan_events(model: Model, groups: list[Group], classes: Classes) -> Events:
    changes = _changes(groups)
    watchers = _watchers(model, groups)
    by_spots: dict[tuple[Spot, ...], list[tuple[Change, ...]]] = {}
    for event in dict.fromkeys(changes):
        if event and all(old is not None for _, old, _ in event):
            by_spots.setdefault(tuple(spot for spot, _, _ in event), []).append(event)

    shapes = []
    budget = _MOVES_IN_ALL
    for spots in sorted(by_spots, key=len):
        events = by_spots[spots]
        touched = {(add(s.offset, w.offset), w.group) for s in spots for w in watchers[s.site]}
        if len(touched) > min(budget, _MOVES_PER_SHAPE):
            continue
        shifts = {instance: [0] * len(events) for instance in sorted(touched)}
        for number, event in enumerate(events):
            for spot, old, new in event:
                for watcher in watchers[spot.site]:
                    instance = (add(spot.offset, watcher.offset), watcher.group)
                    shifts[instance][number] += watcher.weights[new] - watcher.weights[old or 0]
        moves = tuple(
            Move(
                offset,
                group,
                tuple(row),
                _share_changing_class(groups[group], classes.first_key[group], row, classes)
                < _CHANGES_TO_SKIP_TEST,
            )
            for (offset, group), row in shifts.items()
            if any(row)
        )
        budget -= len(moves)
        shapes.append(Shape(spots, tuple(events), moves))
    return Events(changes, watchers, tuple(shapes))

"""Reverse pairs, found by structure: the steps whose DRS add up to one DRC."""

from collections.abc import Hashable
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from kmcgen.model.core import Model
from kmcgen.model.graphs.records import Graph
from kmcgen.model.graphs.structure import Event, placed_changes, reverse_steps, undone
from kmcgen.model.patterns import Pattern, Spot, patterns
from kmcgen.model.steps import step_of_process, steps


@dataclass(frozen=True)
class Pair:
    """A step with its reverse.

    Either side has several steps where interactions are written out, one step to an environment.
    A hop between equal sites is on both sides; an irreversible step has nothing `backward`.
    """

    name: str
    forward: tuple[int, ...]
    backward: tuple[int, ...]

    @property
    def steps(self) -> tuple[int, ...]:
        return tuple(sorted({*self.forward, *self.backward}))


def _change(pattern: Pattern, null: int, *, undone: bool) -> Hashable:
    ends = [
        (spot, pattern.before(spot) or frozenset({null}), frozenset({new})) for spot, new in pattern.changes
    ]
    return tuple((spot, new, old) if undone else (spot, old, new) for spot, old, new in ends)


def _spectators(pattern: Pattern) -> dict[Spot, frozenset[int]]:
    changed = dict(pattern.changes)
    return {spot: allowed for spot, allowed in pattern.requires if spot not in changed}


def change_with_spectators(pattern: Pattern, null: int, *, undone: bool) -> Hashable:
    """Equal for a process and, `undone`, for its exact reverse. The pattern is centred on its change."""
    return _change(pattern, null, undone=undone), frozenset(_spectators(pattern).items())


def _compatible(surroundings: list[dict[Spot, frozenset[int]]]) -> NDArray[np.bool_]:
    """Which two of these surroundings can hold at once."""
    together = np.ones((len(surroundings),) * 2, dtype=bool)
    for spot in {spot for surrounding in surroundings for spot in surrounding}:
        demands = [surrounding.get(spot) for surrounding in surroundings]
        kinds = list(set(demands))
        overlap = np.array([[a is None or b is None or bool(a & b) for a in kinds] for b in kinds])
        kind = [kinds.index(demand) for demand in demands]
        together &= overlap[np.ix_(kind, kind)]
    return together


def _links(model: Model) -> tuple[dict[tuple[int, int], bool], list[set[int]]]:
    """Steps that undo each other (True: with equal spectators), and each step's rivals.

    Rivals make one change in one environment, as desorption and an Eley-Rideal reaction do.
    """
    step = step_of_process(model)
    centred = [pattern.centred_on_change() for pattern in patterns(model)]
    by_change: dict[Hashable, list[int]] = {}
    for number, pattern in enumerate(centred):
        by_change.setdefault(_change(pattern, model.null_species, undone=False), []).append(number)

    links: dict[tuple[int, int], bool] = {}
    rivals: list[set[int]] = [set() for _ in steps(model)]
    for doers in by_change.values():
        undoers = by_change.get(_change(centred[doers[0]], model.null_species, undone=True), [])
        involved = doers + undoers
        surroundings = [_spectators(centred[number]) for number in involved]
        for i, j in zip(*np.nonzero(_compatible(surroundings)[: len(doers)]), strict=True):
            a, b = step[involved[i]], step[involved[j]]
            if j >= len(doers):
                link = (min(a, b), max(a, b))
                links[link] = links.get(link, False) or surroundings[i] == surroundings[j]
            elif a != b:
                rivals[a].add(b)
    return links, rivals


def _placed_links(model: Model, graph: Graph) -> tuple[dict[tuple[int, int], bool], list[set[int]]]:
    """The same, where every instance is listed."""
    by_change: dict[Event, list[tuple[int, Event]]] = {}
    for step, (reaction, sign) in zip(step_of_process(model), graph.steps, strict=True):
        for own in placed_changes(reaction):
            change, event = own if sign > 0 else map(undone, own)
            by_change.setdefault(change, []).append((step, event))
    links: dict[tuple[int, int], bool] = {}
    rivals: list[set[int]] = [set() for _ in steps(model)]
    for change, doers in by_change.items():
        for a, event in doers:
            rivals[a] |= {b for b, _ in doers if b != a}
            for b, other in by_change.get(undone(change), ()):
                link = (min(a, b), max(a, b))
                links[link] = links.get(link, False) or other == undone(event)
    return links, rivals


@lru_cache(maxsize=16)
def pairs(model: Model) -> tuple[Pair, ...]:
    """Every step is in exactly one pair, named after the one that comes first in the model."""
    all_steps = steps(model)
    if model.graph and not model.graph.is_placed:
        return tuple(
            Pair(all_steps[first].name, (first,), () if reverse is None else (reverse,))
            for first, reverse in reverse_steps(model.graph).items()
        )
    links, rivals = _placed_links(model, model.graph) if model.graph else _links(model)
    counts = [
        {name: n for name, n in model.active[step.processes[0]].tof_count if name != model.observed_step}
        for step in all_steps
    ]

    def doubt(link: tuple[int, int]) -> tuple[bool, bool, float, int]:
        """Structure cannot choose between rivals, so TOF weights, names and order do."""
        a, b = link
        opposed = counts[a] == {name: -weight for name, weight in counts[b].items()}
        likeness = SequenceMatcher(None, all_steps[a].name, all_steps[b].name).ratio()
        return not links[link], not opposed, -likeness, b - a

    partners: list[set[int]] = [set() for _ in all_steps]
    for a, b in sorted(links, key=doubt):
        if not partners[a] & rivals[b] and not partners[b] & rivals[a]:
            partners[a].add(b)
            partners[b].add(a)

    result = []
    placed: set[int] = set()
    for first, step in enumerate(all_steps):
        if first not in placed:
            forward, backward = {first}, set(partners[first])
            while (wider := forward.union(*(partners[n] for n in backward))) != forward:
                forward = wider
                backward = backward.union(*(partners[n] for n in forward))
            placed |= forward | backward
            result.append(Pair(step.name, tuple(sorted(forward)), tuple(sorted(backward))))
    return tuple(result)


@lru_cache(maxsize=16)
def pair_signs(model: Model) -> NDArray[np.float64]:
    """(step, pair): what an event adds to the net rate."""
    signs = np.zeros((len(steps(model)), len(pairs(model))))
    for column, pair in zip(signs.T, pairs(model), strict=True):
        column[list(pair.forward)] += 1
        column[list(pair.backward)] -= 1
    return signs

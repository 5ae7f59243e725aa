"""Groups: steps that the user wants to read as one, such as one reaction on four kinds of site."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import combinations
from typing import TypeVar

import numpy as np

from kmcgen.common.arrays import Floats
from kmcgen.common.globs import matching
from kmcgen.errors import KmcgenError, excerpt, listed
from kmcgen.model.core import Model
from kmcgen.model.pairs import Pair, pairs
from kmcgen.model.steps import step_names

GroupsLike = Mapping[str, str | Sequence[str]]
Value = TypeVar("Value")


def _group(model: Model, name: str, patterns: str | Sequence[str]) -> Pair:
    names = step_names(model)
    if not isinstance(name, str) or not name.strip():
        raise KmcgenError(f"a group is named by text, and not by {excerpt(str(name))}")
    if isinstance(patterns, str) or not isinstance(patterns, Sequence):
        patterns = [patterns]
    if not patterns:
        raise KmcgenError(f"the group {name} has no steps; give a name, or a pattern such as 'hop*'")
    matched = {names.index(step) for pattern in patterns for step in matching("step", pattern, names)}
    members = [pair for pair in pairs(model) if matched & set(pair.steps)]
    if any(pair.name == name for pair in pairs(model) if pair not in members):
        raise KmcgenError(f"the group {name} has the name of a step that is not in it; choose another")
    sides = [(pair.forward, pair.backward)[:: 1 if matched & set(pair.forward) else -1] for pair in members]
    forward, backward = (tuple(sorted(n for side in own for n in side)) for own in zip(*sides, strict=True))
    return Pair(name, forward, backward)


def step_groups(model: Model, given: GroupsLike | None) -> tuple[Pair, ...]:
    """Each step that is matched brings its reverse, and counts as forward unless that is matched too."""
    if not isinstance(given, Mapping | None):
        raise KmcgenError("group= takes patterns by name, as in {'hops': 'hop*'}")
    return tuple(_group(model, name, patterns) for name, patterns in (given or {}).items())


@lru_cache(maxsize=16)
def group_signs(model: Model, groups: tuple[Pair, ...]) -> Floats:
    """(pair, group): what the net rate of a pair adds to that of a group."""
    signs = [
        [1 if pair.forward[0] in group.forward else -(pair.forward[0] in group.backward) for group in groups]
        for pair in pairs(model)
    ]
    return np.array(signs, dtype=float).reshape(len(pairs(model)), len(groups))


def ungrouped(model: Model, groups: Sequence[Pair]) -> list[Pair]:
    grouped = {step for group in groups for step in group.steps}
    return [pair for pair in pairs(model) if pair.forward[0] not in grouped]


def members_of(model: Model, group: Pair) -> list[str]:
    return [pair.name for pair in pairs(model) if pair.forward[0] in group.steps]


def with_groups(
    model: Model, groups: Sequence[Pair], of_pairs: Mapping[str, Value], of_groups: Mapping[str, Value]
) -> dict[str, Value]:
    """Each group stands in place of its steps."""
    grouped = {name for group in groups for name in members_of(model, group)}
    return {name: own for name, own in of_pairs.items() if name not in grouped} | dict(of_groups)


def overlap_notes(model: Model, groups: Sequence[Pair]) -> list[str]:
    members = {group.name: members_of(model, group) for group in groups}
    return [
        f"the groups {a} and {b} both count {listed(shared, 3)}, so their DRCs must not be added up"
        for a, b in combinations(members, 2)
        if (shared := [name for name in members[a] if name in members[b]])
    ]

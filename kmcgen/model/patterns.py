"""Processes with their names resolved to numbers: what each looks at, and what it changes."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from kmcgen.model.core import DESTROY, Condition, Coord, Model, Offset, Process
from kmcgen.model.otf import counter_name, free_names, is_counter


class Spot(NamedTuple):
    """A site of the lattice, relative to some cell."""

    offset: Offset
    site: int

    def moved(self, by: Offset) -> "Spot":
        return Spot(add(self.offset, by), self.site)


Requirement = tuple[tuple[Spot, frozenset[int]], ...]  # each spot holds one of its species
Counter = tuple[tuple[Spot, int], ...]  # how many of these spots hold their species


def add(a: Offset, b: Offset) -> Offset:
    return (a[0] + b[0], a[1] + b[1], a[2] + b[2])


def negate(a: Offset) -> Offset:
    return (-a[0], -a[1], -a[2])


@dataclass(frozen=True)
class Pattern:
    requires: Requirement
    unless: Requirement
    changes: tuple[tuple[Spot, int], ...]  # the new occupant of each spot that changes
    counters: tuple[tuple[str, Counter], ...]

    @cached_property
    def reads(self) -> frozenset[Spot]:
        counted = (spot for _, counter in self.counters for spot, _ in counter)
        return frozenset([*(spot for spot, _ in self.requires + self.unless), *counted])

    @cached_property
    def spots(self) -> frozenset[Spot]:
        return self.reads | {spot for spot, _ in self.changes}

    @property
    def event_spots(self) -> list[Spot]:
        """Where its events count: on what it changes, or else on all that it looks at."""
        return [spot for spot, _ in self.changes] or sorted(self.spots)

    def before(self, spot: Spot) -> frozenset[int]:
        """What a spot may hold when the process fires; empty where that is not tested."""
        return dict(self.requires).get(spot, frozenset())

    def moved(self, by: Offset) -> "Pattern":
        return Pattern(
            tuple((spot.moved(by), species) for spot, species in self.requires),
            tuple((spot.moved(by), species) for spot, species in self.unless),
            tuple((spot.moved(by), species) for spot, species in self.changes),
            tuple(
                (name, tuple((spot.moved(by), species) for spot, species in counter))
                for name, counter in self.counters
            ),
        )

    def centred_on_change(self) -> "Pattern":
        """One representative of all translations."""
        anchor = min([spot for spot, _ in self.changes] or self.spots)
        return self.moved(negate(anchor.offset))


def spot_of(model: Model, coord: Coord) -> Spot:
    x, y, z = coord.offset
    # Offsets in directions that the lattice lacks wrap onto the same cell.
    offset = (x, y if model.dimension > 1 else 0, z if model.dimension > 2 else 0)
    return Spot(offset, _site_numbers(model)[coord.layer, coord.site])


@lru_cache(maxsize=16)
def _site_numbers(model: Model) -> dict[tuple[str, str], int]:
    return {(site.layer, site.name): number for number, site in enumerate(model.sites)}


def _requirement(model: Model, conditions: Iterable[Condition]) -> Requirement:
    allowed: dict[Spot, frozenset[int]] = {}
    for condition in conditions:
        spot = spot_of(model, condition.coord)
        species = frozenset(model.species_names.index(name) for name in condition.species)
        allowed[spot] = allowed.get(spot, species) & species
    return tuple(sorted(allowed.items()))


def _counters(model: Model, process: Process) -> tuple[tuple[str, Counter], ...]:
    used = filter(is_counter, free_names(process.otf_rate)) if process.otf_rate else ()
    counters: dict[str, list[tuple[Spot, int]]] = {name: [] for name in sorted(used)}
    for bystander in process.bystanders:
        for species in set(bystander.species):
            for flag in set(bystander.flags):
                counters.get(counter_name(species, flag), []).append(
                    (spot_of(model, bystander.coord), model.species_names.index(species))
                )
    return tuple((name, tuple(sorted(fed))) for name, fed in counters.items() if fed)


def pattern_of(model: Model, process: Process) -> Pattern:
    requires = _requirement(model, process.conditions)
    allowed = dict(requires)
    changes = {}
    for action in process.actions:
        spot = spot_of(model, action.coord)
        destroys = action.prefix == DESTROY
        after = model.null_species if destroys else model.species_names.index(action.species)
        if allowed.get(spot) != frozenset({after}):
            changes[spot] = after
    unless = _requirement(model, process.unless)
    return Pattern(requires, unless, tuple(sorted(changes.items())), _counters(model, process))


@lru_cache(maxsize=16)
def patterns(model: Model) -> tuple[Pattern, ...]:
    """One for each of `model.active`."""
    return tuple(pattern_of(model, process) for process in model.active)

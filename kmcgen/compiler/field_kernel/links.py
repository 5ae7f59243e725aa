"""Who must hear of a change: for each place, the fields and the instances that depend on it.

A **place** is one occupant on one site of the cell. Everything is seen from the cell of that site.
"""

from dataclasses import dataclass

from kmcgen.model.clusters import Member, Polynomial, felt_changes, terms, terms_holding
from kmcgen.model.core import Model, Offset
from kmcgen.model.patterns import Spot, negate, patterns

Link = tuple[Offset, int]  # an instance: its cell and its process
HeldTerm = tuple[int, tuple[Member, ...]]  # its energy, and its other members


@dataclass(frozen=True)
class Links:
    """Each is a list by place."""

    pairs: list[list[HeldTerm]]
    other_terms: list[list[HeldTerm]]
    reached: list[list[Spot]]  # the sites whose fields the place bears on
    users: list[list[Link]]  # one of their conditions is met by it
    watchers: list[list[Link]]  # their rates read it directly, not through a field
    feelers: list[list[Link]]  # while it is there, their rates read a field of its site


def place_of(model: Model, site: int, occupant: int) -> int:
    return site * model.occupants + occupant


def _held_terms(model: Model) -> list[list[HeldTerm]]:
    held: list[list[HeldTerm]] = [[] for _ in range(len(model.sites) * model.occupants)]
    for (site, species), holders in terms_holding(model).items():
        for number, spot in holders:
            others = (member for member in terms(model)[number].members if member[0] != spot)
            seen = tuple((other.moved(negate(spot.offset)), occupant) for other, occupant in others)
            held[place_of(model, site, species)].append((terms(model)[number].energy, seen))
    return held


def plan_links(model: Model, corrections: tuple[Polynomial, ...]) -> Links:
    held = _held_terms(model)
    users, watchers, feelers = ([list[Link]() for _ in held] for _ in range(3))

    def link(rows: list[list[Link]], members: set[Member], process: int) -> None:
        for spot, occupant in sorted(members):
            rows[place_of(model, spot.site, occupant)].append((negate(spot.offset), process))

    for process, pattern in enumerate(patterns(model)):
        link(users, {(spot, n) for spot, allowed in pattern.requires for n in allowed}, process)
        read = {member for members in corrections[process] for member in members}
        read |= {member for _, counter in pattern.counters for member in counter}
        link(watchers, read | {(spot, n) for spot, allowed in pattern.unless for n in allowed}, process)
        felt = {
            (spot, old)
            for spot, new in pattern.changes
            for old in pattern.before(spot) or [model.null_species]
            if any(felt_changes(model)[process])
            and ((spot.site, old) in terms_holding(model) or (spot.site, new) in terms_holding(model))
            and old < model.occupants
        }
        link(feelers, felt, process)
    return Links(
        [[term for term in row if len(term[1]) == 1] for row in held],
        [[term for term in row if len(term[1]) != 1] for row in held],
        [sorted({spot for _, others in row for spot, _ in others}) for row in held],
        users,
        watchers,
        feelers,
    )

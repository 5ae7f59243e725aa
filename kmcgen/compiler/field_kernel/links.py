"""Who must hear of a change: for each place, the fields and the instances that depend on it.

A **place** is one occupant on one site of the cell. Everything is seen from the cell of that site.
"""

from dataclasses import dataclass
from typing import NamedTuple

from kmcgen.model.clusters import Member, felt_changes, terms, terms_holding
from kmcgen.model.core import ORIGIN, Model, Offset
from kmcgen.model.patterns import Pattern, add, negate, patterns

HeldTerm = tuple[int, tuple[Member, ...]]  # its energy, and its other members
_WORD_BITS = 63


class Altered(NamedTuple):
    """Some processes of one cell."""

    cell: Offset
    word: int
    mask: int


@dataclass(frozen=True)
class Links:
    pairs: list[list[HeldTerm]]  # by place
    other_terms: list[list[HeldTerm]]
    users: list[list[tuple[Offset, int]]]  # by place: the instances one of whose conditions it meets
    altered: list[list[Altered]]  # by process: the instances whose rates depend on what it changes
    word_bits: int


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


def _readers(model: Model) -> list[dict[Offset, int]]:
    """By place: for each cell, a bit for each process whose rate depends on it."""
    readers: list[dict[Offset, int]] = [{} for _ in range(len(model.sites) * model.occupants)]
    for process, pattern in enumerate(patterns(model)):
        read = {member for members in felt_changes(model)[process] for member in members}
        read |= {member for _, counter in pattern.counters for member in counter}
        for spot, occupant in read | {(spot, n) for spot, allowed in pattern.unless for n in allowed}:
            cells, cell = readers[place_of(model, spot.site, occupant)], negate(spot.offset)
            cells[cell] = cells.get(cell, 0) | 1 << process
    return readers


def _altered_by(
    model: Model, pattern: Pattern, readers: list[dict[Offset, int]], word_bits: int
) -> list[Altered]:
    cells: dict[Offset, int] = {}
    for spot, new in pattern.changes:
        for occupant in (new, *(pattern.before(spot) or range(model.occupants))):
            for cell, mask in readers[place_of(model, spot.site, occupant)].items():
                there = add(cell, spot.offset)
                cells[there] = cells.get(there, 0) | mask
    entries = [
        Altered(cell, word, part)
        for cell, mask in sorted(cells.items())
        for word in range(-(-mask.bit_length() // word_bits))
        if (part := mask >> word_bits * word & (1 << word_bits) - 1)
    ]
    # The kernel takes as many at a time as fit into one word.
    return entries + [Altered(ORIGIN, 0, 0)] * (-len(entries) % (_WORD_BITS // word_bits))


def plan_links(model: Model) -> Links:
    held, readers, word_bits = _held_terms(model), _readers(model), min(len(model.active), _WORD_BITS)
    users: list[list[tuple[Offset, int]]] = [[] for _ in held]
    for process, pattern in enumerate(patterns(model)):
        for spot, allowed in pattern.requires:
            for occupant in allowed:
                users[place_of(model, spot.site, occupant)].append((negate(spot.offset), process))
    return Links(
        [[term for term in row if len(term[1]) == 1] for row in held],
        [[term for term in row if len(term[1]) != 1] for row in held],
        users,
        [_altered_by(model, pattern, readers, word_bits) for pattern in patterns(model)],
        word_bits,
    )

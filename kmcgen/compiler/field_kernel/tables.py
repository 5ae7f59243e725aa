"""The integer tables of the field kernel."""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import TypeVar

import numpy as np

from kmcgen.compiler.field_kernel.inputs import counter_names
from kmcgen.compiler.field_kernel.links import Links, place_of
from kmcgen.compiler.tables import Table, starts, table
from kmcgen.model.clusters import Member, Polynomial
from kmcgen.model.core import Model, Offset
from kmcgen.model.patterns import Spot, patterns

T = TypeVar("T")
Numbering = Callable[[Offset], int]


def _flat(rows: Iterable[Sequence[T]]) -> list[T]:
    return list(chain.from_iterable(rows))


def member_tables(
    model: Model, links: Links, corrections: tuple[Polynomial, ...], offset: Numbering
) -> list[Table]:
    """All members are in one list, a kind at a time, so that one routine can test any of them."""
    members: list[Member] = []

    def section(name: str, meaning: str, rows: Sequence[Sequence[Member]]) -> Table:
        first = starts(rows, len(members))
        members.extend(_flat(rows))
        return table(name, f"where the members start: {meaning}", first)

    larger = _flat(links.other_terms)
    products = [[factors for factors in polynomial if factors] for polynomial in corrections]
    counted = [
        [(member, counter_names(model, process).index(name)) for name, counter in pattern.counters
         if name in counter_names(model, process) for member in counter]
        for process, pattern in zip(model.active, patterns(model), strict=True)
    ]  # fmt: skip
    blockers = [[(spot, n) for spot, allowed in p.unless for n in sorted(allowed)] for p in patterns(model)]
    return [
        section(
            "first_partner",
            "of each place's pairs",
            [[others[0] for _, others in row] for row in links.pairs],
        ),
        table("partner_energy", "the energy of each pair", [energy for energy, _ in _flat(links.pairs)]),
        table("first_term", "where each place's other terms start", starts(links.other_terms)),
        table("term_energy", "the energy of each of these", [energy for energy, _ in larger]),
        section("first_other", "the others of each term", [others for _, others in larger]),
        table("first_product", "where each process's products of presences start", starts(products)),
        section("first_factor", "of each product", _flat(products)),
        section(
            "first_bystander", "the bystanders of each process", [[m for m, _ in row] for row in counted]
        ),
        table("bystander_counter", "the counter that each bystander adds to", [n for _, n in _flat(counted)]),
        section("first_blocker", "those that block each process", blockers),
        table("blocking_sites", "how many of them it takes", [len(p.unless) for p in patterns(model)]),
        table("member_offset", "the cell of each member", [offset(spot.offset) for spot, _ in members]),
        table("member_site", "its site", [spot.site for spot, _ in members]),
        table("member_occupant", "its occupant", [occupant for _, occupant in members]),
        table("member_place", "both", [place_of(model, spot.site, occupant) for spot, occupant in members]),
    ]


def link_tables(links: Links, offset: Numbering) -> list[Table]:
    users, altered = _flat(links.users), _flat(links.altered)
    return [
        table("first_user", "where the instances start that need each place", starts(links.users)),
        table("user_offset", "the cell of each", [offset(cell) for cell, _ in users]),
        table("user_process", "its process", [process for _, process in users]),
        table(
            "first_altered", "where the cells start in which each process alters rates", starts(links.altered)
        ),
        table("altered_offset", "each of these cells", [offset(entry.cell) for entry in altered]),
        table("altered_word", "which word of its processes", [entry.word for entry in altered]),
        table("altered_mask", "the altered processes in that word", [entry.mask for entry in altered]),
        table(
            "part_of_bit", "whose bit it is, in several words put together", np.arange(64) // links.word_bits
        ),
    ]


def change_tables(model: Model, most: int, offset: Numbering) -> list[Table]:
    changes: list[tuple[Spot, int, int]] = []
    for pattern in patterns(model):
        # Occupants that a condition leaves open do not interact, so any of them gives the field.
        changes += [
            (spot, min(pattern.before(spot), default=model.occupants - 1), new)
            for spot, new in pattern.changes
        ]
        changes += [(min(pattern.spots), 0, 0)] * (most - len(pattern.changes))
    return [
        table("n_conditions", "of each process", [len(pattern.requires) for pattern in patterns(model)]),
        table("n_changes", "of each process", [len(pattern.changes) for pattern in patterns(model)]),
        table("change_offset", "the cell of each change", [offset(spot.offset) for spot, _, _ in changes]),
        table("change_site", "its site", [spot.site for spot, _, _ in changes]),
        table("change_old", "its place before", [place_of(model, s.site, old) for s, old, _ in changes]),
        table("change_new", "and after", [place_of(model, s.site, new) for s, _, new in changes]),
    ]

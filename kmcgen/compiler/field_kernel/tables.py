"""The integer tables of the field kernel."""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import TypeVar

from kmcgen.compiler.field_kernel.inputs import counter_names
from kmcgen.compiler.field_kernel.links import Links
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
    ]


def link_tables(links: Links, offset: Numbering) -> list[Table]:
    users, watchers, feelers = map(_flat, (links.users, links.watchers, links.feelers))
    every, reached = users + watchers + feelers, _flat(links.reached)
    return [
        table("first_user", "where the links to instances that need each place start", starts(links.users)),
        table("first_watcher", "the same for those that read it", starts(links.watchers, len(users))),
        table(
            "first_feeler",
            "and for those that read its site's fields",
            starts(links.feelers, len(users + watchers)),
        ),
        table("link_offset", "the cell of each linked instance", [offset(cell) for cell, _ in every]),
        table("link_process", "its process", [process for _, process in every]),
        table(
            "first_reached", "where the sites start whose fields each place changes", starts(links.reached)
        ),
        table("reached_offset", "the cell of each", [offset(spot.offset) for spot in reached]),
        table("reached_site", "its site", [spot.site for spot in reached]),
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
        table("change_old", "the occupant before", [old for _, old, _ in changes]),
        table("change_new", "the occupant after", [new for _, _, new in changes]),
    ]

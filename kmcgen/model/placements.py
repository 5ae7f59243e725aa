"""From one written reaction to all its copies on the lattice, each counted once."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from kmcgen.errors import ModelError
from kmcgen.model.core import Coord, Offset
from kmcgen.model.geometry import Lattice
from kmcgen.model.patterns import add, negate
from kmcgen.model.shorthand import Terms

Molecule = tuple[str, tuple[Coord, ...]]
Footprints = Mapping[str, Sequence[Coord]]
_TAIL = "_tail_"


def _shifted(coord: Coord, by: Offset) -> Coord:
    return replace(coord, offset=add(coord.offset, by))


def _molecule(species: str, at: Coord, footprints: Footprints) -> Molecule:
    if species not in footprints:
        return species, (at,)
    first = footprints[species][0]
    if at.site != first.site:
        raise ModelError(f"{species} is placed by the first site that it covers, {first.site}")
    shift = add(at.offset, negate(first.offset))
    return species, tuple(_shifted(coord, shift) for coord in footprints[species])


def _occupants(species: str, coords: Sequence[Coord]) -> Terms:
    """The first site holds the species. The others hold tails, whose names point back to it."""
    head, *tails = sorted(coords)
    terms = [(species, head)]
    for tail in tails:
        way = "_".join(str(n).replace("-", "m") for n in add(tail.offset, negate(head.offset)))
        terms.append((f"{species}{_TAIL}{head.site}_{way}", tail))
    return terms


def is_tail(name: str, footprints: Footprints) -> bool:
    return name.rpartition(_TAIL)[0] in footprints


def _over_shells(
    lattice: Lattice, left: Terms, right: Terms, shells: Sequence[int]
) -> Iterator[tuple[Terms, Terms]]:
    sites = {tuple(coord.site for _, coord in side) for side in (left, right) if side}
    if len(sites) != 1 or len(min(sites)) != 2:
        raise ModelError("with shell=, each side names the same two sites, in the same order")
    (_, centre), (_, other) = left or right
    for number in shells:
        for neighbour in lattice.shell(centre, other.site, number):
            moved = [
                [(side[0][0], centre), (side[1][0], neighbour)] if side else [] for side in (left, right)
            ]
            yield moved[0], moved[1]


def up_to_translation(left: Terms, right: Terms) -> tuple[frozenset[tuple[str, Coord]], ...]:
    back = negate(min(coord for _, coord in left + right).offset)
    return tuple(frozenset((name, _shifted(c, back)) for name, c in side) for side in (left, right))


def copies(
    lattice: Lattice,
    sides: tuple[Terms, Terms],
    footprints: Footprints,
    shells: Sequence[int],
    *,
    symmetric: bool,
) -> list[tuple[Terms, Terms]]:
    if not any(sides):
        raise ModelError("the reaction names no site")
    distinct: dict[object, tuple[Terms, Terms]] = {}
    for written in _over_shells(lattice, *sides, shells) if shells else [sides]:
        molecules = [[_molecule(name, at, footprints) for name, at in side] for side in written]
        coords = list(dict.fromkeys(c for side in molecules for _, covered in side for c in covered))
        for placed in lattice.congruent(coords) if symmetric else [tuple(coords)]:
            image = dict(zip(coords, placed, strict=True))
            left, right = (
                [term for name, covered in side for term in _occupants(name, [image[c] for c in covered])]
                for side in molecules
            )
            distinct.setdefault(up_to_translation(left, right), (left, right))
    return list(distinct.values())

"""Lattices for the builder: unit cells, neighbour shells and congruent patterns."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from kmcgen import limits
from kmcgen.errors import ModelError, unknown
from kmcgen.model.core import Coord, Offset, Site, Vector

LAYER = "surface"
Positions = Mapping[str, Sequence[float]]

_SAME_DISTANCE = 1e-3  # relative, so that 0.333 passes for a third
_VACUUM = 10.0


def _padded(values: Sequence[float]) -> Vector:
    x, y, z = [*map(float, values), 0.0, 0.0][:3]
    return x, y, z


class Lattice:
    """A unit cell: one vector for each dimension, in ångström, and fractional site positions.

    `equivalent` lists sets of sites that symmetry copies may exchange, such as the two bridges of a
    square lattice.
    """

    def __init__(
        self,
        vectors: Sequence[Sequence[float]],
        sites: Positions | None = None,
        *,
        equivalent: Sequence[Sequence[str]] = (),
    ) -> None:
        self.dimension = len(vectors)
        if self.dimension not in (1, 2, 3):
            raise ModelError("a lattice needs one, two or three vectors")
        vacuum = [(0.0, _VACUUM, 0.0), (0.0, 0.0, _VACUUM)][self.dimension - 1 :]
        a, b, c = [*map(_padded, vectors), *vacuum]
        self.cell = (a, b, c)
        if not abs(np.linalg.det(self.cell)) > 1e-9:
            raise ModelError("the lattice vectors span no cell; they must lie in the first axes")
        self._positions = {name: _padded(at) for name, at in (sites or {"top": (0,)}).items()}
        self._peers = {name: tuple(group) for group in equivalent for name in group}
        for name in self._peers:
            self.position(Coord(name, LAYER))

    @classmethod
    def chain(cls, spacing: float = 3.0, sites: Positions | None = None) -> "Lattice":
        return cls([(spacing,)], sites)

    @classmethod
    def square(cls, spacing: float = 3.0, sites: Positions | None = None) -> "Lattice":
        return cls([(spacing, 0), (0, spacing)], sites)

    @classmethod
    def hexagonal(cls, spacing: float = 3.0, sites: Positions | None = None) -> "Lattice":
        """The vectors are 60° apart, so the hollow sites are at (1/3, 1/3) and (2/3, 2/3)."""
        return cls([(spacing, 0), (spacing / 2, spacing * math.sqrt(3) / 2)], sites)

    def sites(self) -> tuple[Site, ...]:
        return tuple(Site(name, LAYER, position) for name, position in self._positions.items())

    def position(self, coord: Coord) -> np.ndarray:
        if coord.site not in self._positions:
            raise ModelError(unknown("site", coord.site, self._positions))
        return np.asarray(np.add(self._positions[coord.site], coord.offset) @ np.array(self.cell))

    def distance(self, a: Coord, b: Coord) -> float:
        return float(np.linalg.norm(self.position(a) - self.position(b)))

    def _within(self, centre: Coord, site: str, radius: float) -> Iterator[tuple[float, Coord]]:
        spans = radius * np.linalg.norm(np.linalg.inv(self.cell), axis=0)
        reach = [math.ceil(span) + 1 if axis < self.dimension else 0 for axis, span in enumerate(spans)]
        if max(reach) > limits.OFFSET_CELLS:
            raise ModelError("this reaches too far across the lattice; use a nearer shell")
        ranges = (range(at - n, at + n + 1) for at, n in zip(centre.offset, reach, strict=True))
        for x, y, z in product(*ranges):
            offset: Offset = (x, y, z)
            coord = Coord(site, LAYER, offset)
            if coord != centre and (distance := self.distance(centre, coord)) <= radius:
                yield distance, coord

    def shell(self, centre: Coord, site: str, number: int) -> list[Coord]:
        """The nearest (1), second nearest (2), ... sites of one name."""
        if not isinstance(number, int) or number < 1:
            raise ModelError(f"shells are numbered from 1, not {number!r}")
        radius = min(math.hypot(*vector) for vector in self.cell[: self.dimension])
        while True:
            shells: list[list[Coord]] = []
            last = -math.inf
            for distance, coord in sorted(self._within(centre, site, radius)):
                if not _same(distance, last):
                    shells.append([])
                    last = distance
                shells[-1].append(coord)
            if len(shells) > number:  # then the wanted one is complete
                return sorted(shells[number - 1])
            radius *= 1.5

    def congruent(self, coords: Sequence[Coord]) -> list[tuple[Coord, ...]]:
        """All placements of these sites with the same mutual distances, the given one first."""
        anchor = coords[0]
        placements: list[tuple[Coord, ...]]
        placements = [(Coord(name, LAYER, anchor.offset),) for name in self._peers_of(anchor)]
        for n, coord in enumerate(coords[1:], 1):
            distances = [self.distance(earlier, coord) for earlier in coords[:n]]
            placements = [
                (*placed, candidate)
                for placed in placements
                for name in self._peers_of(coord)
                for _, candidate in self._within(placed[0], name, 1.01 * distances[0])
                if candidate not in placed
                and all(map(_same, distances, (self.distance(p, candidate) for p in placed)))
            ]
        return sorted(placements, key=lambda placed: placed != tuple(coords))

    def _peers_of(self, coord: Coord) -> tuple[str, ...]:
        return self._peers.get(coord.site, (coord.site,))


def _same(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=_SAME_DISTANCE, abs_tol=1e-9)

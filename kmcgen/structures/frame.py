"""Where a model's sites lie on a substrate, and the ways in which a structure can be laid on that."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from kmcgen.common.arrays import Counts, Floats
from kmcgen.errors import KmcgenError
from kmcgen.structures import plane
from kmcgen.structures.adsorbates import MisfitError, Slab

OFF_ITS_SITE = 0.65  # Å; on a close-packed metal, a bridge is 0.8 from a hollow
_RELAXED = 0.7  # Å, by which an atom of the substrate may have moved
_DEPTHS = (1.5, 3.5)  # Å; between these, the layers that are compared end in the widest gap
_KINDS = {
    "top": "top",
    "ontop": "top",
    "atop": "top",
    "fcc": "fcc",
    "hcp": "hcp",
    "br": "bridge",
    "bridge": "bridge",
}


class Placing(NamedTuple):
    """From the coordinates of a structure to those of the model."""

    turn: Floats  # (xyz, xyz)
    shift: Floats

    def __call__(self, positions: Floats) -> Floats:
        return positions @ self.turn + self.shift


def _in_space(turn: Floats) -> Floats:
    return np.block([[turn, np.zeros((2, 1))], [np.zeros(2), 1]])


@dataclass(frozen=True)
class Frame:
    """The substrate in the model's coordinates. A particle has no `cell`; `numbers` are 0 for any element."""

    cell: Floats | None  # primitive and reduced
    numbers: Counts
    positions: Floats
    scale: float = 1.0  # of the model's lengths, to make them Å

    @cached_property
    def _floor(self) -> float:
        """The height above which atoms are compared."""
        top = self.positions[:, 2].max()
        depths = np.unique(np.clip(np.append(top - self.positions[:, 2], _DEPTHS), *_DEPTHS))
        widest = int(np.diff(depths).argmax())
        return float(max(top - depths[widest : widest + 2].mean(), self.positions[:, 2].min() - _RELAXED))

    @cached_property
    def upper(self) -> tuple[Floats, Counts]:
        """The atoms above that, in one cell."""
        assert self.cell is not None
        positions, numbers = (
            own[self.positions[:, 2] > self._floor] for own in (self.positions, self.numbers)
        )
        ways = plane.shortest(np.asarray(positions - positions[:, None]), self.cell)
        first = (np.linalg.norm(ways, axis=-1) < _RELAXED).argmax(axis=1)
        groups = np.unique(first)
        return np.array([positions[n] + ways[n, first == n].mean(axis=0) for n in groups]), numbers[groups]

    def _on_a_particle(self, slab: Slab) -> Iterator[Placing]:
        """Its atoms are in the model's order, or it is turned as the model has it."""
        from scipy.linalg import orthogonal_procrustes
        from scipy.spatial import KDTree

        if sorted(slab.numbers) == sorted(self.numbers):
            own, wanted = slab.positions.mean(axis=0), self.positions.mean(axis=0)
            for turn in (orthogonal_procrustes(slab.positions - own, self.positions - wanted)[0], np.eye(3)):
                gaps, nearest = KDTree(self.positions).query(
                    (placing := Placing(turn, wanted - own @ turn))(slab.positions)
                )
                if gaps.max() < _RELAXED and np.array_equal(self.numbers[nearest], slab.numbers):
                    yield placing

    def _shifts(self, slab: Slab, turn: Floats) -> Iterator[Floats]:
        assert self.cell is not None
        assert slab.cell is not None
        (wanted, numbers), positions = self.upper, slab.positions @ turn
        count = round(len(wanted) * plane.area(slab.cell @ turn[:2, :2]) / plane.area(self.cell))
        highest = np.argsort(-positions[:, 2], kind="stable")[:count]
        if len(highest) < count:
            return
        own, kinds = positions[highest], slab.numbers[highest] * self.numbers.any()
        for target in wanted[wanted[:, 2] > wanted[:, 2].max() - _RELAXED]:
            # The highest atom may be one that an adsorbate has lifted, so the shift is that of all.
            ways = plane.ways_to_like(own + target - own[0], kinds, wanted, numbers, self.cell)
            if np.isfinite(ways).all() and np.linalg.norm(ways - ways.mean(axis=0), axis=1).max() < _RELAXED:
                yield target - own[0] + ways.mean(axis=0)

    def placings(self, slab: Slab) -> Iterator[Placing]:
        """Each way in which its substrate is the model's."""
        if self.cell is None or slab.cell is None:
            found = self._on_a_particle(slab)
        else:
            turns = [_in_space(own) for own in plane.fittings(slab.cell, self.cell)]
            if not turns:
                raise MisfitError("its cell is no multiple of the model's")
            is_bare = not len(self.positions)
            found = (
                Placing(turn, shift)
                for turn in turns
                for shift in ([np.zeros(3)] if is_bare else self._shifts(slab, turn))
            )
        if (first := next(found, None)) is None:
            raise MisfitError("its upper layers are not those of the model's surface")
        yield first
        yield from found

    def kind_of_site(self, position: Floats) -> str:
        """Top, bridge, fcc, hcp or hollow; or nothing if it is none of them."""
        assert self.cell is not None
        atoms = self.upper[0]
        is_top, images = (
            atoms[:, 2] > atoms[:, 2].max() - _RELAXED,
            np.array(list(product(range(-1, 2), repeat=2))),
        )
        ways = plane.shortest(atoms[:, :2] - position[:2], self.cell)
        gaps = np.sort(np.linalg.norm(ways[is_top, None] + images @ self.cell, axis=-1).ravel())
        if (touching := int(np.sum(gaps < gaps[0] + OFF_ITS_SITE / 2))) == 3:
            is_over_one = np.linalg.norm(ways[~is_top], axis=1).min(initial=np.inf) < OFF_ITS_SITE
            return "hcp" if is_over_one else "fcc" if (~is_top).any() else "hollow"
        return {1: "top" * bool(gaps[0] < OFF_ITS_SITE), 2: "bridge", 4: "hollow"}.get(touching, "")


def _says(label: str) -> str:
    """The kind of site that its name claims, if any."""
    word = "".join(filter(str.isalpha, label.partition("_")[0])).lower()
    return _KINDS.get(word, "bridge" if word.startswith("bridge") else "")


def _first_frame(slabs: Sequence[Slab], cell: Floats, *, is_alloy: bool) -> Frame:
    """The substrate of the barest structure that most others share, in any position."""
    tried: list[Any] = []
    for slab in sorted(slabs, key=lambda own: (len(own.molecules), len(own.numbers)))[:5]:
        assert slab.cell is not None
        if not len(slab.numbers):
            return Frame(cell, slab.numbers, slab.positions)
        numbers, is_upper = (
            slab.numbers * (not is_alloy),
            slab.positions[:, 2] > slab.positions[:, 2].max() - _DEPTHS[1],
        )
        own = plane.primitive(slab.positions[is_upper], numbers[is_upper], slab.cell, 2 * _RELAXED - 0.2)
        for scale in (1.0, (plane.area(own) / plane.area(cell)) ** 0.5):
            for turn in list(plane.fittings(slab.cell, cell * scale))[:1]:
                frame = Frame(cell * scale, numbers, slab.positions @ _in_space(turn), scale)
                if (
                    scale != 1
                    or any(True for _ in plane.fittings(own, cell))
                    or plane.area(own) < 0.6 * plane.area(cell)
                ):
                    tried.append(
                        (
                            -sum(_first_placing(frame, other) is not None for other in slabs[:20]),
                            len(tried),
                            frame,
                        )
                    )
    if not tried:
        raise KmcgenError(
            "the structures' surface has another lattice than the model; check the model's cell"
        )
    return min(tried)[2]


def _first_placing(frame: Frame, slab: Slab) -> Placing | None:
    try:
        return next(frame.placings(slab))
    except MisfitError:
        return None


def frame_from_structures(
    slabs: Sequence[Slab],
    cell: Floats,
    sites: tuple[Floats, Sequence[str]],
    allowed: Mapping[str, np.ndarray],
    *,
    is_alloy: bool,
) -> tuple[Frame, list[str]]:
    """For a model without atoms, with notes on what was assumed. `allowed` are the sites of each molecule.

    Its sites are put where their names say, if most molecules then sit on one. Else they go where most do.
    """
    frame, notes = _first_frame(slabs, cell, is_alloy=is_alloy), []
    if not len(frame.positions):
        return frame, []
    assert frame.cell is not None
    if abs(frame.scale - 1) > plane.MOST_STRAIN:
        notes.append(f"the lattice of the structures is {frame.scale:.3g} times as wide as the model's")
    positions, labels = sites[0][:, :2] * frame.scale, sites[1]
    feet, may_be_on = [frame.upper[0][frame.upper[0][:, 2].argmax(), :2]], [np.ones(len(labels), dtype=bool)]
    for slab in slabs[:: 1 + len(slabs) // 100]:
        for own in slab.molecules if (placing := _first_placing(frame, slab)) else ():
            if placing and any(name in allowed for name in own.names):
                feet.append(placing(own.foot)[:2])
                may_be_on.append(np.any([allowed[name] for name in own.names if name in allowed], axis=0))
    points, is_allowed = np.array(feet), np.array(may_be_on)
    apart = np.linalg.norm(plane.shortest(points - points[:, None], frame.cell), axis=-1)
    distinct, one_of_each = (
        np.unique((apart < OFF_ITS_SITE).argmax(axis=1))[:8],
        np.unique(labels, return_index=True)[1],
    )
    found: list[Any] = []
    for turn, point, site in product(plane.fittings(frame.cell, frame.cell), distinct, one_of_each):
        shift = positions[site] - points[point] @ turn
        for _ in range(2):  # the second time, from where the molecules are on average
            ways = plane.shortest(positions - (points[1:] @ turn + shift)[:, None], frame.cell)
            gaps = np.where(is_allowed[1:], np.linalg.norm(ways, axis=-1), np.inf)
            fits = gaps.min(axis=1, initial=np.inf) < OFF_ITS_SITE
            shift = shift + ways[np.arange(len(ways)), gaps.argmin(axis=1)][fits].sum(axis=0) / max(
                fits.sum(), 1
            )
        moved = replace(frame, positions=Placing(_in_space(turn), np.append(shift, 0))(frame.positions))
        kinds = {labels[n]: moved.kind_of_site(positions[n]) for n in one_of_each}
        is_as_named = all(
            _says(label) in ("", kind) for label, kind in kinds.items()
        ) and 2 * fits.sum() >= len(fits)
        away = np.linalg.norm(plane.shortest(shift, frame.cell))
        found.append((not is_as_named, -fits.sum(), round(float(away), 0), len(found), moved, kinds))
    *_, frame, kinds = min(found)
    if any(_says(label) != kind for label, kind in kinds.items()):
        said = ", ".join(f"{label} is {kind or 'of no usual kind'}" for label, kind in kinds.items())
        notes.append(f"the model has no atoms, so its sites were put where the molecules sit: {said}")
    return frame, notes

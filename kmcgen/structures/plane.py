"""Lattices in a plane: their shortest vectors, their primitive cells, and how one fits into another."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from kmcgen.common.arrays import Counts, Floats

MOST_STRAIN = 0.04  # between the lattice constants of a model and of a calculation
_NEAR_CELLS = np.array(list(product((-1, 0, 1), repeat=2)))


def area(cell: Floats) -> float:
    return abs(float(np.linalg.det(cell)))


def reduced(cell: Floats) -> Floats:
    """The two shortest vectors of the same lattice."""
    a, b = sorted(cell, key=lambda own: own @ own)
    while (shorter := b - round(a @ b / (a @ a)) * a) @ shorter < b @ b * (1 - 1e-9):
        a, b = sorted((a, shorter), key=lambda own: own @ own)
    return np.array([a, b])


def steps_within(cell: Floats, reach: float) -> Counts:
    """(image, 2): whole steps to every cell within this reach, and to one more each way."""
    spans = np.ceil(reach * np.linalg.norm(np.linalg.inv(cell), axis=0)).astype(int) + 1
    return np.array(list(product(*(range(-n, n + 1) for n in spans.tolist()))))


def shortest(ways: Floats, cell: Floats) -> Floats:
    """Each way (..., xy and perhaps z), taken to the nearest image. The cell must be a reduced one."""
    flat = ways[..., :2] - np.round(ways[..., :2] @ np.linalg.inv(cell)) @ cell
    images = flat[..., None, :] + _NEAR_CELLS @ cell
    nearest = np.take_along_axis(images, np.sum(images**2, axis=-1).argmin(axis=-1)[..., None, None], -2)
    return np.concatenate([nearest[..., 0, :], ways[..., 2:]], axis=-1)


def ways_to_like(points: Floats, kinds: Counts, to: Floats, of_kinds: Counts, cell: Floats) -> Floats:
    """From each point to the nearest one of its own kind. It is infinite where there is none."""
    ways = shortest(to - points[:, None], cell)
    ways[kinds[:, None] != of_kinds] = np.inf
    return ways[np.arange(len(points)), np.sum(ways**2, axis=-1).argmin(axis=1)]


def primitive(points: Floats, kinds: Counts, cell: Floats, tolerance: float) -> Floats:
    """The smallest cell after which a pattern of points repeats."""
    cell, rarest = reduced(cell), np.flatnonzero(kinds == min(set(kinds.tolist()), key=kinds.tolist().count))
    shifts = shortest(points[rarest[1:]] - points[rarest[0]], cell)
    repeats = [np.zeros(2)]
    for shift in shifts[np.abs(shifts[:, 2:]).sum(axis=1) < tolerance, :2]:
        moved = points + np.pad(shift, (0, points.shape[1] - 2))
        if np.linalg.norm(ways_to_like(moved, kinds, points, kinds, cell), axis=1).max() < tolerance:
            repeats.append(shift)
    # Each is a whole number of these parts of the cell, which takes out what relaxation has done to it.
    exact = np.round(np.array(repeats) @ np.linalg.inv(cell) * len(repeats)) / len(repeats)
    vectors = sorted(
        (exact[:, None] + _NEAR_CELLS).reshape(-1, 2) @ cell, key=lambda own: round(own @ own, 6)
    )[1:]
    second = next(own for own in vectors if area(np.array([vectors[0], own])) > 1e-6 * area(cell))
    found = np.array([vectors[0], second])
    return found if np.isclose(area(found) * len(repeats), area(cell)) else cell


def fittings(cell: Floats, onto: Floats) -> Iterator[Floats]:
    """Each map that turns, mirrors and slightly strains a cell into a supercell; the least strain first."""
    own, steps = reduced(cell), steps_within(onto, 1.1 * np.linalg.norm(cell, axis=1).max())
    vectors, found = steps @ onto, list[Any]()
    fitting = [
        vectors[np.abs(np.linalg.norm(vectors, axis=1) / np.linalg.norm(v) - 1) < MOST_STRAIN] for v in own
    ]
    maps = np.linalg.solve(own, np.reshape(list(product(*fitting)), (-1, 2, 2)))
    for one, strain in zip(maps, np.abs(np.linalg.svd(maps, compute_uv=False) - 1).max(axis=1), strict=True):
        if strain < MOST_STRAIN:
            found.append((round(strain, 3), round(float(np.abs(one - np.eye(2)).sum()), 3), len(found), one))
    yield from (one for *_, one in sorted(found))

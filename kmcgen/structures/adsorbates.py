"""Telling the atoms of a structure apart: its substrate, and the molecules on it."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kmcgen.common.arrays import Counts, Floats
from kmcgen.errors import KmcgenError, unknown
from kmcgen.model.chemistry import is_vacancy, molecule_names
from kmcgen.model.core import Model
from kmcgen.model.formulas import atoms_in_name, element_of
from kmcgen.structures import plane

if TYPE_CHECKING:
    from ase import Atoms

_METAL = 1.1  # Å; the covalent radius of any metal is larger
_BONDS = (1.3, 1.2, 1.15, 1.1)  # of two covalent radii; the first allows for O2 that a surface has stretched
_BURIED, _IN_PLANE = 1.5, 0.5  # Å under and over the top metal atoms, for the oxygen of an oxide
_LEVEL = 0.35  # Å; atoms within so much of a molecule's lowest one bind it together
_FURTHEST, _FURTHEST_ATOM = 3.6, 3.0  # Å from a metal atom; a physisorbed molecule is nearer
_ROOF = 1.9  # Å aside


class MisfitError(Exception):
    """A structure does not fit the model. Its text says why."""


class Molecule(NamedTuple):
    formula: str
    names: tuple[str, ...]  # the model's molecules that it may be
    positions: Floats  # in one piece
    foot: Floats  # the middle of the atoms by which it is bound


@dataclass(frozen=True)
class Slab:
    """A structure that is turned so that its surface lies in the xy plane. A particle has no `cell`."""

    cell: Floats | None  # (2, xy)
    numbers: Counts  # the elements of the substrate
    positions: Floats
    molecules: list[Molecule]


def _hydrogens(name: str) -> list[tuple[str, int]]:
    """Each other atom with its hydrogens, as a name such as HCOO or COOH has them."""
    atoms = [atom for atom, n in re.findall(r"([A-Z][a-z]?)(\d*)", name) for _ in range(int(n or 1))]
    heavy, counts = [atom for atom in atoms if atom != "H"], Counter[int]()
    for number, atom in enumerate(atoms):
        counts[max(sum(own != "H" for own in atoms[:number]) - 1, 0)] += atom == "H"
    return sorted((atom, counts[number]) for number, atom in enumerate(heavy))


def formulas_of(model: Model, given: Mapping[str, str] | None) -> dict[str, str]:
    """Of each molecule whose name begins with one, as `CO*` and `CO_top` do; or that is given one."""
    names = [
        own
        for own, name in zip(molecule_names(model), model.species_names, strict=True)
        if not is_vacancy(model, name)
    ]
    if not isinstance(given, Mapping | None):
        raise KmcgenError("formula= takes formulas by species, as in {'A': 'CO'}")
    for name, formula in (given or {}).items():
        if name not in names:
            raise KmcgenError(f"--formula names the {unknown('species', name, names)}")
        if formula != "none" and not atoms_in_name(str(formula)):
            raise KmcgenError(f"{formula!r} is no chemical formula; write one such as CH3O")
    found = {name: re.split(r"[_*\-]", name.lstrip("*"))[0] for name in names} | dict(given or {})
    return {name: formula for name, formula in found.items() if formula != "none" and atoms_in_name(formula)}


def _elements(formula: str) -> list[str]:
    return sorted(map(element_of, atoms_in_name(formula)))


def _upright(atoms: "Atoms") -> tuple[Floats, Floats]:
    """The cell and the positions of a slab, with no layer wrapped round the third vector."""
    cell = np.array(atoms.cell.complete())
    if not atoms.cell[:2].any(axis=1).all() or abs(np.linalg.det(cell)) < 1e-6:
        raise MisfitError("it has no periodic cell")
    normal = np.cross(cell[0], cell[1])
    normal *= np.sign(normal[2] if abs(normal[2]) > 0.7 * np.linalg.norm(normal) else normal @ cell[2])
    normal /= np.linalg.norm(normal)
    fractions = atoms.positions @ np.linalg.inv(cell)
    if atoms.cell[2].any() and len(atoms) and atoms.pbc[2]:
        ordered = np.sort(fractions[:, 2] % 1)
        gaps = np.diff(ordered, append=ordered[0] + 1)
        cut = ordered[gaps.argmax()] + gaps.max() / 2
        fractions[:, 2] = (fractions[:, 2] - cut) % 1
    x = np.eye(3)[int(abs(normal[0]) > 0.9)]
    x = x - (x @ normal) * normal
    axes = np.column_stack([x, np.cross(normal, x), normal * np.linalg.norm(x)]) / np.linalg.norm(x)
    return (cell @ axes)[:2, :2], fractions @ cell @ axes


def _image_shifts(cell: Floats | None, reach: float) -> Floats:
    if cell is None:
        return np.zeros((1, 3))
    return np.pad(plane.steps_within(cell, reach) @ cell, ((0, 0), (0, 1)))


def _nearest_images(cell: Floats | None, to: Floats, origins: Floats) -> Floats:
    """(origin, atom, xyz): the way to the nearest image of each atom."""
    ways = to - origins[:, None]
    if cell is not None:
        ways[..., :2] -= np.round(ways[..., :2] @ np.linalg.inv(cell)) @ cell
    images = ways[:, :, None] + _image_shifts(cell, _FURTHEST)
    nearest = np.sum(images**2, axis=-1).argmin(axis=2)
    return np.take_along_axis(images, nearest[..., None, None], 2)[:, :, 0]


def _bound_groups(
    cell: Floats | None, numbers: Counts, positions: Floats, longest: float
) -> Iterator[tuple[Counts, Floats, np.ndarray]]:
    """Of each molecule: its atoms, their positions in one piece, and which are bonded."""
    from ase.data import covalent_radii

    ways, radii = _nearest_images(cell, positions, positions), covalent_radii[numbers]
    is_bonded = np.linalg.norm(ways, axis=-1) < longest * np.add.outer(radii, radii)
    left = set(range(len(numbers)))
    while left:
        placed = {(first := min(left)): positions[first]}
        for atom in (order := [first]):
            for other in np.flatnonzero(is_bonded[atom]).tolist():
                if other not in placed:
                    placed[other] = placed[atom] + ways[atom, other]
                    order.append(other)
        left -= set(order)
        yield np.array(order), np.array(list(placed.values())), is_bonded[np.ix_(order, order)]


def _names_for(numbers: Counts, formulas: Mapping[str, str]) -> list[str]:
    from ase.symbols import Symbols

    return [name for name, own in formulas.items() if _elements(own) == sorted(Symbols(numbers))]


def _groups(
    cell: Floats | None,
    numbers: Counts,
    positions: Floats,
    formulas: Mapping[str, str],
    bonds: Sequence[float],
) -> Iterator[tuple[Counts, Floats, np.ndarray]]:
    """With their elements. A group that the model does not know may be molecules on close sites."""
    for atoms, whole, is_bonded in _bound_groups(cell, numbers, positions, bonds[0]):
        if len(bonds) == 1 or _names_for(numbers[atoms], formulas):
            yield numbers[atoms], whole, is_bonded
        else:
            yield from _groups(cell, numbers[atoms], whole, formulas, bonds[1:])


def _is_covered(cell: Floats, substrate: Floats, position: Floats) -> bool:
    """By an atom straight above it, or by three around that; the foot of a step has two."""
    ways = _nearest_images(cell, substrate[substrate[:, 2] > position[2] + _IN_PLANE], position[None])[0]
    aside = np.linalg.norm((ways[:, None] + _image_shifts(cell, _FURTHEST))[..., :2], axis=-1)
    return bool(np.any(aside < _IN_PLANE) or np.sum(aside < _ROOF) > 2)


def _molecule(
    group: tuple[Counts, Floats, np.ndarray],
    formulas: Mapping[str, str],
    substrate: Floats,
    cell: Floats | None,
) -> Molecule:
    from ase.symbols import Symbols

    numbers, positions, is_bonded = group
    symbols, is_heavy = list(Symbols(numbers)), numbers > 1
    formula = Symbols(numbers).get_chemical_formula()
    if not (names := _names_for(numbers, formulas)):
        raise MisfitError(f"it has a molecule {formula}, which is none of the model's")
    held = sorted((symbols[n], int(is_bonded[n, ~is_heavy].sum())) for n in np.flatnonzero(is_heavy))
    names = [name for name in names if _hydrogens(formulas[name]) == held] or names
    heights = positions[:, 2]
    if len(substrate):
        gaps = np.linalg.norm(_nearest_images(cell, substrate, positions), axis=-1).min(axis=1)
        if cell is not None and _is_covered(cell, substrate, positions[gaps.argmin()]):
            raise MisfitError(f"a molecule {formula} is under the surface, or on the slab's other side")
        if gaps.min() > (_FURTHEST if len(numbers) > 1 else _FURTHEST_ATOM):
            raise MisfitError(f"a molecule {formula} has left its surface")
        heights = heights if cell is not None else gaps
    heights = np.where(is_heavy | ~is_heavy.any(), heights, np.inf)
    return Molecule(
        formula, tuple(names), positions, positions[heights < heights.min() + _LEVEL].mean(axis=0)
    )


def slab_of(
    atoms: "Atoms", formulas: Mapping[str, str], known: Collection[int], *, is_periodic: bool
) -> Slab:
    """`known` are the elements of the model's own substrate, if it has one."""
    from ase.data import atomic_numbers, covalent_radii

    if not np.isfinite(atoms.positions).all():
        raise MisfitError("some of its positions are not numbers")
    cell, positions = _upright(atoms) if is_periodic else (None, np.array(atoms.positions))
    numbers, in_molecules = (
        atoms.numbers,
        {atomic_numbers[e] for own in formulas.values() for e in _elements(own)},
    )
    is_free = ~np.isin(numbers, list(in_molecules))
    is_substrate = is_free & ((covalent_radii[numbers] > _METAL) | np.isin(numbers, list(known)))
    if is_periodic and (is_substrate.any() or known):
        heights = positions[:, 2]
        is_metal = is_substrate if is_substrate.any() else np.isin(numbers, list(known))
        top = (
            heights[is_metal].max()
            if is_substrate.any()
            else np.median(heights[is_metal])
            if is_metal.any()
            else 0
        )
        of_lattice = set(numbers[heights < top - _BURIED]) if not known else set(known)
        is_substrate |= np.isin(numbers, list(of_lattice)) & (heights < top + _IN_PLANE)
    groups = _groups(cell, numbers[~is_substrate], positions[~is_substrate], formulas, _BONDS)
    molecules = [_molecule(own, formulas, positions[is_substrate], cell) for own in groups]
    return Slab(cell, numbers[is_substrate], positions[is_substrate], molecules)

"""Structures with their energies, from whatever ASE reads: a file, a database, or a folder of outputs."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kmcgen.common.safe_writing import PathLike
from kmcgen.errors import KmcgenError, excerpt, listed, warn

if TYPE_CHECKING:
    from ase import Atoms

StructuresLike = PathLike | Iterable[Any]
_ENERGY_KEYS = ("energy", "Energy", "E", "dft_energy", "DFT_energy", "REF_energy", "total_energy")
_OF_ONE_RUN = ("vasprun.xml", "OUTCAR")  # VASP writes both; the first that can be read stands for its folder


class Structure(NamedTuple):
    name: str  # by which the user can find it
    atoms: "Atoms"
    energy: float  # in eV; NaN if it has none


def _energy(atoms: "Atoms") -> float:
    """One that a file has stored. No calculation is ever started."""
    results = getattr(atoms.calc, "results", {})
    stored = {**atoms.info, **atoms.info.get("key_value_pairs", {})}
    for value in (results.get("energy"), results.get("free_energy"), *map(stored.get, _ENERGY_KEYS)):
        with suppress(TypeError, ValueError):
            if np.isfinite(energy := float(str(value))):
                return energy
    return np.nan


def _read(path: Path, index: slice) -> list["Atoms"]:
    import ase.db
    import ase.io

    with warnings.catch_warnings(action="ignore"):
        # ASE would take an @ in a name for an index, and some names for the address of a server.
        if path.suffix == ".db":
            with ase.db.connect(os.path.abspath(path), serial=True) as database:
                return [row.toatoms(add_additional_information=True) for row in database.select()]
        frames = ase.io.read(os.path.abspath(path), index, do_not_split_by_at_sign=True)
    assert isinstance(frames, list)
    return frames


def _in_a_folder(folder: Path, *, with_energies: bool) -> Iterator[Structure]:
    """Of a relaxation, the last structure. A file with several formulas is a collection."""
    passed_over: list[str] = []
    for here, folders, files in os.walk(folder):
        folders.sort()
        found, unread = list[Structure](), list[str]()
        for name in sorted(files, key=lambda own: ((*_OF_ONE_RUN, own).index(own), own)):
            if found and Path(found[0].name).name in _OF_ONE_RUN:  # the rest is of the same run
                break
            path = Path(here, name)
            try:
                frames = _read(path, slice(-1, None) if name in _OF_ONE_RUN else slice(None))
            except Exception:  # each of ASE's readers fails in its own way
                frames = []
            if path.suffix != ".db" and len({own.get_chemical_formula() for own in frames}) == 1:
                frames = frames[-1:]
            usable = [own for own in frames if len(own) and (np.isfinite(_energy(own)) or not with_energies)]
            found += _numbered(str(path), usable)
            unread += [str(path.relative_to(folder))] * (not usable)
        # Beside an output, such files are mostly its input. A folder without any has lost a structure.
        passed_over = [*passed_over, *unread] if found else [*unread, *passed_over]
        yield from found
    if passed_over:
        what = "no structure with an energy" if with_energies else "no structure"
        warn(f"{folder}: ASE finds {what} in {listed(passed_over)}; these are left out")


def _numbered(source: str, frames: list["Atoms"]) -> list[Structure]:
    return [
        Structure(source if len(frames) == 1 else f"{source}@{number}", atoms, _energy(atoms))
        for number, atoms in enumerate(frames)
    ]


def _of_a_path(path: Path, *, with_energies: bool) -> list[Structure]:
    if path.is_dir():
        return list(_in_a_folder(path, with_energies=with_energies))
    if not path.is_file():
        raise KmcgenError(f"{path}: no such file or folder")
    try:
        return _numbered(str(path), _read(path, slice(None)))
    except Exception as error:
        raise KmcgenError(
            f"{path}: ASE cannot read this ({type(error).__name__}: {excerpt(str(error))}); give a format "
            "that it knows, such as extxyz, a .db or a .traj file"
        ) from None


def read_structures(given: StructuresLike, *, with_energies: bool = True) -> list[Structure]:
    """From a path, or from several paths or `ase.Atoms`.

    Those of one file are `file@0`, `file@1` and so on.
    """
    from ase import Atoms

    items = (
        [given] if isinstance(given, str | os.PathLike | Atoms) or not isinstance(given, Iterable) else given
    )
    found: list[Structure] = []
    for number, item in enumerate(items):
        if isinstance(item, Atoms):
            found.append(Structure(f"structure {number}", item, _energy(item)))
        elif isinstance(item, str | os.PathLike):
            found += _of_a_path(Path(item), with_energies=with_energies)
        else:
            raise KmcgenError(f"a {type(item).__name__} is no structure; give files, folders or ase.Atoms")
    if not found:
        raise KmcgenError(f"there is no structure in {excerpt(str(given))}")
    if with_energies and not any(np.isfinite(own.energy) for own in found):
        raise KmcgenError(
            f"{found[0].name} has no energy, nor has any other structure; store it as ASE does, as in "
            "energy=-1.2 on the second line of an extxyz frame"
        )
    return found

"""Surfaces as ASE atoms."""

import ast
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from kmcgen.analysis.transient_result import Film, TransientResult
from kmcgen.errors import warn
from kmcgen.model.chemistry import without_type
from kmcgen.model.core import Model
from kmcgen.model.lattice import cell_of, cell_origins, first_dentates, lattice_positions, species_of
from kmcgen.runtime.simulation import Simulation
from kmcgen.study.figures.views import film_of

if TYPE_CHECKING:
    from ase import Atoms

_BELOW_ITS_SITE = 1.9  # ångström, for the atom that a site's type names


def _literal(node: ast.expr) -> Any:
    if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("array") and node.args:
        return _literal(node.args[0])
    return ast.literal_eval(node)


def parsed_atoms(representation: str) -> "Atoms | None":
    """The `Atoms(...)` that a model file spells out. It is parsed, and never executed."""
    from ase import Atoms

    try:
        call = ast.parse(representation.strip(), mode="eval").body
        call = call.elts[0] if isinstance(call, ast.List) and len(call.elts) == 1 else call
        if isinstance(call, ast.Call) and ast.unparse(call.func).endswith("Atoms"):
            wanted = ("symbols", "positions", "scaled_positions", "cell", "numbers")
            keywords = {str(k.arg): _literal(k.value) for k in call.keywords if k.arg in wanted}
            return Atoms(*map(_literal, call.args[:2]), **keywords)
    except (SyntaxError, ValueError, TypeError, KeyError, AssertionError, RecursionError):
        pass
    return None


def _drawn(representation: str) -> "Atoms | None":
    if (atoms := parsed_atoms(representation)) is None and representation:
        warn(f"the drawing {representation[:40]!r} is not a plain Atoms(...), and was left out")
    return atoms


def _from_formula(name: str) -> "Atoms":
    """Atoms stacked upright; a dummy atom where the name is no formula."""
    from ase import Atoms

    try:
        atoms = Atoms(name)
    except (ValueError, KeyError):
        atoms = Atoms("X")
    atoms.positions[:, 2] = 1.2 * np.arange(len(atoms))
    return atoms


def _molecule(model: Model, number: int) -> "Atoms":
    """With the atom under it, where its site has a type that is an element."""
    from ase import Atoms
    from ase.data import atomic_numbers

    name, site_type = without_type(model, model.species_names[number])
    molecule = _drawn(model.species[number].representation)
    if molecule is None:
        molecule = Atoms() if name == model.default_species else _from_formula(name.rstrip("*"))
    if site_type in atomic_numbers and "representation" not in dict(model.annotations):
        molecule += Atoms(site_type, [(0, 0, -_BELOW_ITS_SITE)])
    return molecule


def trajectory(film: Film) -> list["Atoms"]:
    from ase import Atoms

    model, positions = film.model, lattice_positions(film.model, film.size)
    substrate = _drawn(dict(model.annotations).get("representation", ""))
    molecules = [_molecule(model, number) for number in range(len(model.species))]
    cell, frames = np.c_[[*film.size, 1, 1][:3]] * cell_of(model).vectors, []
    for time, occupants in zip(film.times.tolist(), film.occupants, strict=True):
        held = np.where(first_dentates(model, occupants), species_of(model, occupants), -1)
        parts = [(substrate, cell_origins(model, film.size))]
        parts += [(molecule, positions[held == number]) for number, molecule in enumerate(molecules)]
        atoms = Atoms(cell=cell, pbc=(np.arange(3) < model.dimension) & cell.any(axis=1), info={"time": time})
        for molecule, places in parts:
            if molecule is not None:
                moved = (places[:, None] + molecule.positions).reshape(-1, 3)
                atoms += Atoms(numbers=np.tile(molecule.numbers, len(places)), positions=moved)
        frames.append(atoms)
    return frames


@overload
def to_atoms(simulation: Simulation) -> "Atoms": ...
@overload
def to_atoms(simulation: TransientResult) -> list["Atoms"]: ...
def to_atoms(simulation: Simulation | TransientResult) -> "Atoms | list[Atoms]":
    """The present configuration, with the substrate where the model has one; of a transient, a trajectory."""
    frames = trajectory(film_of(simulation))
    return frames if isinstance(simulation, TransientResult) else frames[0]

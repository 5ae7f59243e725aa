"""The lattice of a simulation as a picture, or as ASE atoms."""

import ast
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import is_color_like
from matplotlib.figure import Figure

from kmcgen.errors import warn
from kmcgen.model.cell import first_dentates, site_positions
from kmcgen.runtime.simulation import Simulation, trajectory_of
from kmcgen.study.figures import style

if TYPE_CHECKING:
    from ase import Atoms


def _cell_origins(simulation: Simulation) -> np.ndarray:
    """(cell, xyz), in ångström."""
    cells = np.indices(simulation.size).reshape(len(simulation.size), -1).T
    return np.asarray(cells @ np.array(simulation.model.cell)[: len(simulation.size)])


def _site_positions(simulation: Simulation) -> np.ndarray:
    within = site_positions(simulation.model)
    return np.asarray((_cell_origins(simulation)[:, None] + within).reshape(-1, 3))


def plot_lattice(simulation: Simulation) -> Figure:
    """The present configuration from above, one dot for each site."""
    model, positions = simulation.model, _site_positions(simulation)
    occupants = simulation.configuration.ravel()
    figure, (panel,) = style.new_figure(height=5)
    width, height = np.ptp(positions[:, :2], axis=0) + np.maximum(np.abs(model.cell).max(axis=0)[:2], 1)
    points_per_angstrom = min(400 / width, 300 / height)
    spacing = np.sqrt(width * height / len(positions)) if model.dimension > 1 else width / len(positions)
    diameter = 0.65 * spacing * points_per_angstrom
    key = []
    for number, species in enumerate(model.species):
        spare = (
            "white" if species.name == model.default_species else style.PALETTE[number % len(style.PALETTE)]
        )
        colour = species.color if is_color_like(species.color) else spare
        x, y, _ = positions[occupants == number].T
        panel.scatter(
            x, y, diameter**2, color=colour, edgecolors="#888888", linewidths=min(0.5, diameter / 10)
        )
        key.append(style.key_entry(style.plain(species.name), "#888888", "o"))
        key[-1].set_markerfacecolor(colour)
    panel.set(aspect="equal", xlabel="x (Å)", ylabel="y (Å)")
    style.add_key(figure, key)
    return figure


def _literal(node: ast.expr) -> Any:
    if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("array") and node.args:
        return _literal(node.args[0])
    return ast.literal_eval(node)


def _drawn(representation: str) -> "Atoms | None":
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
    if representation:
        warn(f"the drawing {representation[:40]!r} is not a plain Atoms(...), and was left out")
    return None


def _from_formula(name: str) -> "Atoms":
    """Atoms stacked upright; a dummy atom where the name is no formula."""
    from ase import Atoms

    try:
        atoms = Atoms(name)
    except (ValueError, KeyError):
        atoms = Atoms("X")
    atoms.positions[:, 2] = 1.2 * np.arange(len(atoms))
    return atoms


def to_atoms(simulation: Simulation) -> "Atoms":
    """The present configuration, with the model's own drawings of substrate and species."""
    from ase import Atoms

    model, positions = simulation.model, _site_positions(simulation)
    occupants = simulation.configuration.ravel()
    is_first = first_dentates(model, trajectory_of(simulation).kernel.occupants())
    parts = [(_drawn(dict(model.annotations).get("representation", "")), _cell_origins(simulation))]
    for number, species in enumerate(model.species):
        molecule = _drawn(species.representation)
        if molecule is None and species.name != model.default_species:
            molecule = _from_formula(species.name.rstrip("*"))
        parts.append((molecule, positions[is_first & (occupants == number)]))

    repeats = np.array([*simulation.size, 1, 1][:3])
    atoms = Atoms(cell=repeats[:, None] * np.array(model.cell), pbc=np.arange(3) < model.dimension)
    atoms.pbc &= atoms.cell.any(1)
    for molecule, places in parts:
        if molecule is not None:
            moved = (places[:, None] + molecule.positions).reshape(-1, 3)
            atoms += Atoms(numbers=np.tile(molecule.numbers, len(places)), positions=moved)
    return atoms

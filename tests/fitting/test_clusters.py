"""Cluster expansions that were planted in structures, and are counted here from the atoms alone."""

import itertools

import ase.db
import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import add_adsorbate, fcc100, fcc111, fcc211
from ase.calculators.singlepoint import SinglePointCalculator
from ase.neighborlist import neighbor_list
from spellings import as_zacros
from support import cli_json

import kmcgen
from kmcgen.model.lowering import network_of

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")
SPACING = 2.8
# By the two molecules and their distance in spacings.
PLANTED = {
    ("O", "O", 1): 0.21,
    ("O", "O", 3**0.5): 0.04,
    ("CO", "CO", 1): 0.13,
    ("CO", "O", 2 / 3**0.5): 0.07,
}
CLOSE = ("CO", "O", 3**-0.5)
LONE = {"O": -1.2, "CO": -1.6}
CELLS = [(1, 1), (2, 1), (2, 2), (3, 2), (3, 3), (4, 2), (4, 3)]


def slab(cells=(1, 1), metal="Pt"):
    return fcc111(metal, (*cells, 3), a=SPACING * 2**0.5, vacuum=7)


def model(own=False, size=6):
    built = kmcgen.ModelBuilder("planted", kmcgen.Lattice.from_atoms(slab()), ["O", "CO"], size=size)
    built.parameters(T=600)
    built.step("CO_ads", "-> CO@top", 10, reverse=("CO_des", 5))
    built.step("O_ads", "-> O@fcc", 10, reverse=("O_des", 1))
    built.step("react", "CO@top + O@fcc ->", 1, shell=2, tof="CO2")
    if own:
        built.parameters(near=0.1, far=0, of_CO=0.1, mixed=0.1, close=0.5)
        built.interaction("O@fcc + O@fcc", "near")
        built.interaction("O@fcc + O@fcc", "far", shell=2)
        built.interaction("CO@top + CO@top", "of_CO")
        built.interaction("CO@top + O@fcc", "mixed", shell=2)
        built.interaction("CO@top + O@fcc", "close")
    return built


def pair_energy(feet, cell, planted):
    marks = Atoms("H" * len(feet), [(*at[:2], 0) for _, at in feet], cell=cell, pbc=[True, True, False])
    return sum(
        energy / 2
        for i, j, distance in zip(*neighbor_list("ijd", marks, 3 * SPACING), strict=True)
        for (*names, length), energy in planted.items()
        if sorted((feet[i][0], feet[j][0])) == names and abs(distance / SPACING - length) < 0.01
    )


def structure(random, cells, noise=0.0, planted=PLANTED | {CLOSE: 0.4}):
    """Rattled, turned, moved and shuffled; with the interactions' part of its energy in `info`."""
    atoms, one = slab(cells), slab()
    top, height = one.positions[-1], one.positions[:, 2].max()
    feet, chances = [], random.uniform(0.1, 0.7, 2)
    for (i, j), (name, way, chance) in itertools.product(
        np.ndindex(cells), zip(LONE, (1 / 3, 0), chances, strict=True)
    ):
        if random.random() < chance:
            feet.append((name, top + (i + way) * one.cell[0] + (j + way) * one.cell[1]))
            lifts = [1.2] if name == "O" else [1.85, 3.0]
            atoms += Atoms(name, [(*feet[-1][1][:2], height + lift) for lift in lifts])
    of_pairs = pair_energy(feet, atoms.cell, planted) if feet else 0
    energy = -18.3 * np.prod(cells) + sum(LONE[name] for name, _ in feet) + of_pairs
    energy += noise * random.normal() * (1 + len(feet)) ** 0.5
    atoms.positions += random.normal(0, 0.04, (len(atoms), 3)) + random.random(3) * 5
    atoms.rotate(random.uniform(0, 360), "z", rotate_cell=True)
    atoms = atoms[random.permutation(len(atoms))]
    atoms.info = {"of_pairs": of_pairs}
    atoms.calc = SinglePointCalculator(atoms, energy=energy)
    return atoms


def structures(count, seed=1, cells=CELLS, **options):
    random = np.random.default_rng(seed)
    return [structure(random, cells[n % len(cells)], **options) for n in range(count)]


def values(estimates):
    return {name: own.value for name, own in estimates.items()}


def test_a_zacros_folder_has_its_clusters_fitted(tmp_path):
    built = kmcgen.ModelBuilder("small", kmcgen.Lattice.from_atoms(slab()), ["O", "CO"], size=6)
    built.parameters(T=600)
    built.step("CO_ads", "-> CO@top", 10, reverse=("CO_des", 5))
    built.step("O_ads", "-> O@fcc", 10, reverse=("O_des", 1))
    built.interaction("O@fcc + O@fcc", 0.1)
    built.interaction("CO@top + CO@top", 0.05)
    planted = {("O", "O", 1): 0.21, ("CO", "CO", 1): 0.13}
    found = kmcgen.clusters(as_zacros(built, tmp_path), structures(30, planted=planted))
    assert found.cv_error < 1e-6 and not found.left_out
    assert sorted(values(found.terms).values()) == pytest.approx([0.13, 0.21], abs=1e-5)


def test_the_models_own_interactions_come_back():
    found = kmcgen.clusters(model(own=True), structures(40))
    assert found.cv_error < 1e-6 and not found.left_out
    assert sorted(values(found.terms).values()) == pytest.approx([0.04, 0.07, 0.13, 0.21, 0.4], abs=1e-5)
    assert sorted(values(found.one_body).values()) == pytest.approx([-1.6, -1.2], abs=1e-5)


def test_proposed_terms_come_back_and_give_the_energy_of_check(tmp_path):
    ase.io.write(tmp_path / "s.extxyz", structures(90))
    ase.io.write(tmp_path / "p.traj", later := structures(3, 2, [(6, 6)]))
    kmcgen.save(model(), tmp_path / "m.xml")
    found = cli_json(
        "clusters",
        *(tmp_path / n for n in ("m.xml", "s.extxyz")),
        "--predict",
        tmp_path / "p.traj",
        "-o",
        tmp_path / "f.xml",
    )
    large = sorted(own["value"] for own in found["terms"].values() if abs(own["value"]) > 1e-4)
    assert large == pytest.approx([0.04, 0.07, 0.13, 0.21, 0.4], abs=1e-5) and len(found["terms"]) < 10
    assert [own["value"] for own in found["predicted"]] == pytest.approx(
        [own.get_potential_energy() for own in later], abs=1e-4
    )
    simulation = kmcgen.Simulation(tmp_path / "f.xml", 6, {"T": 3000})
    simulation.run(steps=500)
    simulation.save(tmp_path / "c.npz")
    atoms = kmcgen.to_atoms(simulation)
    again = kmcgen.clusters(model(), tmp_path / "s.extxyz", predict=[atoms, slab((6, 6))])
    lone = {"CO": atoms.symbols.count("C"), "O": atoms.symbols.count("O") - atoms.symbols.count("C")}
    of_pairs = again.predicted[0].value - again.predicted[1].value - sum(LONE[n] * lone[n] for n in LONE)
    checked = cli_json("check", tmp_path / "f.xml", "--start", tmp_path / "c.npz")
    assert of_pairs > 1 and checked["start"]["energy"] == pytest.approx(of_pairs, abs=1e-4)
    assert (tmp_path / "f.parity.png").exists()
    drawn = kmcgen.uncertainty(
        tmp_path / "f.xml", covariance=tmp_path / "f.covariance.csv", samples=2, meanfield=True
    )
    assert set(drawn.worth) == set(found["terms"])


@pytest.mark.slow
def test_the_errors_of_terms_and_predictions_hold():
    truth = {"near": 0.21, "far": 0.04, "of_CO": 0.13, "mixed": 0.07, "close": 0.4}
    exact = structures(120, cells=CELLS[2:5])
    sizes = np.sqrt([1 + own.symbols.count("O") for own in exact])
    random, of_terms, of_predictions = np.random.default_rng(1), [], []
    for _ in range(10):
        noisy = [own.copy() for own in exact]
        for own, old, noise in zip(noisy, exact, 0.01 * sizes * random.normal(size=len(exact)), strict=True):
            own.info["energy"] = old.get_potential_energy() + noise
        found = kmcgen.clusters(model(own=True), noisy[:80], predict=noisy[80:])
        of_terms += [(own.value - truth[name]) / own.error for name, own in found.terms.items()]
        both = zip(found.predicted, noisy[80:], strict=True)
        of_predictions += [(own.value - atoms.info["energy"]) / own.error for own, atoms in both]
    # The rms of n normal numbers has an error of 1/sqrt(2n), and so has the noise that 730 rows tell.
    for misses in (of_terms, of_predictions):
        assert np.sqrt(np.mean(np.square(misses))) == pytest.approx(
            1, abs=4 * np.sqrt(0.5 / len(misses) + 0.5 / 730)
        )


def test_structures_that_do_not_fit_are_named(tmp_path):
    sound = structures(30)
    on_a_bridge, foreign, without = slab((2, 2)), slab((2, 2)), slab((2, 2))
    on_a_bridge += Atoms("O", [on_a_bridge.positions[-1] + (SPACING / 2, 0, 1.3)])
    foreign += Atoms("N", [foreign.positions[-1] + (0, 0, 1.8)])
    stepped = fcc211("Pt", (3, 2, 3), a=SPACING * 2**0.5, vacuum=7)
    for atoms in (on_a_bridge, foreign, stepped):
        atoms.info = {"energy": -70.0}
    sound[7].calc.results["energy"] += 3
    with pytest.warns(kmcgen.KmcgenWarning, match="misses structure 7 "):
        found = kmcgen.clusters(
            model(own=True),
            [*sound, *structures(60, 3), on_a_bridge, foreign, stepped, without],
            predict=[foreign],
        )
    assert list(found.left_out) == [f"structure {n}" for n in range(90, 94)]
    assert "no energy" in found.left_out["structure 93"] and np.isnan(found.predicted[0].value)


def test_terms_that_small_cells_cannot_tell_apart_are_named():
    with pytest.warns(
        kmcgen.KmcgenWarning, match="cannot tell .*near.*far.* apart|cannot tell .*far.*near.* apart"
    ):
        found = kmcgen.clusters(model(own=True), structures(40, cells=[(2, 2)]))
    assert found.terms["near"].error > 0.02 and found.cv_error < 1e-5


def test_a_database_and_a_folder_give_the_same(tmp_path):
    (tmp_path / "runs").mkdir()
    for n, atoms in enumerate(structures(21)):
        (unrelaxed := atoms.copy()).info["energy"] = 0.0
        ase.db.connect(tmp_path / "s.db").write(atoms)
        ase.io.write(tmp_path / "runs" / f"{n:02}.traj", [unrelaxed, atoms])
    first, second = (kmcgen.clusters(model(own=True), tmp_path / name) for name in ("s.db", "runs"))
    assert values(first.terms) == pytest.approx(values(second.terms)) and len(second.structures) == 21


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"structures": "missing.xyz"}, "no such file"),
        ({"structures": [slab()]}, "has no energy"),
        ({"structures": structures(3)}, "too few"),
        ({"range": "1"}, "larger --range"),
        ({"range": 5, "model": model(own=True)}, "own interactions"),
        ({"formula": {"N": "N"}}, "unknown species"),
        ({"model": model(own=True), "parameters": {"near": "far*mixed"}}, "multiply each other"),
        ({"output": "fit.nc"}, "end in .xml"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(kmcgen.KmcgenError, match=words):
        kmcgen.clusters(**{"model": model(), "structures": structures(20)} | options)


@pytest.mark.parametrize("has_atoms", [True, False])
def test_a_share_that_was_chosen_holds_for_the_fitted_terms(has_atoms, tmp_path):
    lattice = (
        kmcgen.Lattice.from_atoms(slab())
        if has_atoms
        else kmcgen.Lattice.hexagonal(SPACING, {"top": (0, 0), "fcc": (1 / 3, 1 / 3)})
    )
    built = kmcgen.ModelBuilder("shares", lattice, ["O", "CO"], size=6)
    built.parameters(T=600)
    built.step("ads", "-> CO@top", 1)
    built.step("leave", "O@fcc ->", 1, bep=0.3)
    kmcgen.save(built, tmp_path / "m.xml")
    found = kmcgen.clusters(tmp_path / "m.xml", structures(30), range="5,0")
    assert found.cv_error < 1e-6 and not found.left_out
    assert {own.bep for own in network_of(found.model).processes if own.step == "leave"} == {0.3}


def test_structures_that_are_given_twice_change_nothing():
    once, twice = (kmcgen.clusters(model(), structures(24, noise=0.01) * n, range="5,3") for n in (1, 2))
    assert values(twice.terms) == pytest.approx(values(once.terms)) and twice.cv_error > 1e-3


@pytest.mark.parametrize(("height", "words"), [(3.1, "has left"), (-1.1, "under"), (-5.8, "other side")])
def test_an_atom_that_is_not_on_the_surface_does_not_fit(height, words):
    atoms = slab((2, 2))
    atoms += Atoms("O", [atoms.positions[-1] + atoms.cell[:2].sum(axis=0) / 6 + (0, 0, height)])
    found = kmcgen.clusters(model(own=True), structures(20), predict=atoms)
    assert np.isnan(found.predicted[0].value) and any(words in note for note in found.notes)


def test_fitting_a_fitted_model_again_leaves_its_errors():
    first = kmcgen.clusters(model(own=True), noisy := structures(30, noise=0.01))
    again = kmcgen.clusters(first.model, noisy)
    assert np.diag(again.covariance) == pytest.approx(np.diag(first.covariance), rel=0.05)


def test_bridges_that_share_an_atom_are_told_from_those_across_a_hollow():
    def surface(cells):
        return fcc100("Pt", (*cells, 3), a=SPACING * 2**0.5, vacuum=7)

    built = kmcgen.ModelBuilder("bridges", kmcgen.Lattice.from_atoms(surface((1, 1))), ["O"], size=6)
    built.parameters(T=600)
    built.step("ads", "-> O@bridge", 1, reverse=("des", 1))
    random, every = np.random.default_rng(1), []
    for cells in [(3, 3), (4, 3)] * 10:
        atoms, held = surface(cells), random.random(cells) < 0.5
        for cell in np.argwhere(held):
            add_adsorbate(atoms, "O", 1.4, "bridge", offset=cell)
        along, across = (np.sum(held & np.roll(held, 1, axis)) for axis in (0, 1))
        atoms.info = {"energy": 0.1 * along + 0.04 * across - held.sum()}
        every.append(atoms)
    assert sorted(values(kmcgen.clusters(built, every, range="3,0").terms).values()) == pytest.approx(
        [0.04, 0.1], abs=1e-5
    )

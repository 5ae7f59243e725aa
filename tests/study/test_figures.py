"""What each figure shows, read back from its axes."""

from functools import cache

import numpy as np
import pytest
from ase.cluster import Octahedron
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from support import branching, langmuir

import kmcgen
from kmcgen.analysis.estimators.order import island_sizes, structure_factor
from kmcgen.study.figures.catalogue import scene_of
from kmcgen.study.figures.pathways import main_reactions
from kmcgen.study.storage.unsaved import as_dataset

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")
AXES = {"k_ads": [0.001, 0.1, 10], "k_des": [1, 2, 3]}


@cache
def plane(**parameters):
    return kmcgen.sweep(langmuir(), AXES, None, parameters, sensitivities=False, tol=1, workers=1)


def legend(panel):
    return [text.get_text() for text in panel.get_legend().get_texts()] if panel.get_legend() else []


def texts(panel):
    return [text.get_text() for text in panel.texts]


def test_a_map_has_the_values_on_axes_that_end_at_the_data():
    given = Figure().add_subplot()
    assert kmcgen.plot(plane(), "tof_map", ax=given) is given
    (mesh,) = given.collections
    np.testing.assert_array_equal(mesh.get_array().T, plane()["tof"].sel(observable="out"))
    assert (given.get_xscale(), given.get_yscale(), isinstance(mesh.norm, LogNorm)) == ("log", "linear", True)
    assert (*given.get_xlim(), *given.get_ylim()) == pytest.approx((0.001, 10, 1, 3))
    assert tuple(given.figure.get_size_inches()) == tuple(Figure().get_size_inches())
    assert legend(given) == []


def test_poisoned_failed_and_noisy_points_each_look_different():
    changed, kinds = plane().copy(deep=True), ["poisoned", "failed", "budget spent"]
    changed["verdict"].values[0], changed["converged"].values[0] = kinds, False
    changed["tof"].values[0, 1] = np.nan
    panel = kmcgen.plot(changed, "tof_map")
    marks = {own.get_label(): (*own.get_ydata(), own.get_marker()) for own in panel.lines}
    assert marks == {"poisoned": (1, "D"), "failed": (2, "x"), "not converged": (3, "o")}
    assert set(legend(panel)) == set(marks)
    assert panel.collections[-1].get_array().mask.T[0].tolist() == [True, True, False]


def test_the_difference_is_that_of_the_same_points():
    other = plane(k_poison=1, k_clean=1)
    panel = kmcgen.plot(plane(), "difference_map", minus=other.transpose("k_des", ...).isel(k_ads=[2, 0, 1]))
    np.testing.assert_array_equal(panel.collections[0].get_array().T, (plane()["tof"] - other["tof"])[..., 0])
    assert sorted(legend(kmcgen.plot(other, "adsorbate_map"))) == ["A on top", "S on top"]
    with pytest.raises(kmcgen.KmcgenError, match="no point at k_ads = 10"):
        kmcgen.plot(plane(), "difference_map", minus=other.isel(k_ads=[0, 1]))


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("tof_mop", {}, "tof_map"),
        ("activity", {}, "spatial=True"),
        ("difference", {}, "minus="),
        ("tof_map", {"of": "in"}, "out"),
        ("surface", {"of": "A"}, "takes no of="),
        ("surface", {"at": {"T": 1}}, "k_ads"),
        ("surface", {"state": 2}, "state"),
        ("surface", {"ax": "left"}, "ax="),
    ],
)
def test_what_cannot_be_drawn_is_refused(name, options, words):
    with pytest.raises(kmcgen.KmcgenError, match=words):
        kmcgen.plot(plane(), name, **options)


def test_an_arrhenius_plot_shows_its_slope():
    """Adsorption is so fast that the TOF is the rate constant of leaving."""
    model = kmcgen.ModelBuilder("full", kmcgen.Lattice.chain(), ["A"], size=4)
    model.parameters(T=500)
    model.step("on", "-> A@top", 1e9)
    model.step("off", "A@top ->", kmcgen.arrhenius(0.75, 1e10), tof="A")
    found = kmcgen.sweep(model, {"T": [400, 500, 600]}, sensitivities=False, workers=1)
    assert any("= 0.75 eV" in text for text in legend(kmcgen.plot(found, "arrhenius")))


def test_bars_are_the_forward_reverse_and_net_rates():
    result = kmcgen.exact(branching(), 4)
    panel = kmcgen.plot(result, "fluxes")
    row = [label.get_text() for label in panel.get_yticklabels()].index("A_ads")
    ends = [bar.get_x() + bar.get_width() for bar in panel.patches if round(bar.get_center()[1]) == row]
    forward, reverse = (result.step_rates[name].value for name in ("A_ads", "A_des"))
    assert ends == pytest.approx([forward, reverse, forward - reverse])
    assert panel.child_axes[0].get_yticklabels()[row].get_text() == f"{reverse / forward:.2g}"


def test_arrows_are_as_wide_as_their_flux_and_the_controlling_step_is_marked():
    result = kmcgen.exact(branching(), 4)
    panel, nets = kmcgen.plot(result, "network"), sorted(abs(own.value) for own in result.net_rates.values())
    widths = np.unique([own.get_linewidth() for own in panel.patches if type(own).__name__ == "PathPatch"])
    assert widths / widths.max() == pytest.approx(np.array(nets) / nets[-1])
    leader = result.controlling_steps()[0]
    (box,) = (text for text in texts(panel) if text.startswith(f"{leader}:"))
    assert box.endswith(f"DRC {result.drc[leader].value:.2f}")


def test_a_net_rate_that_is_lost_in_its_noise_follows_from_its_neighbours():
    result = kmcgen.exact(branching(), 4)
    dataset, truth = as_dataset(result).copy(deep=True), result.net_rates["A_ads"].value
    dataset["net_rate_error"].values[:] = 1e-4
    dataset["net_rate"].loc["A_ads"], dataset["net_rate_error"].loc["A_ads"] = -5, 20
    fluxes = {own.steps[0]: own for own in main_reactions(scene_of(dataset, None, None))[0]}
    assert (fluxes["A_ads"].flux, fluxes["A_ads"].products) == (pytest.approx(truth), ("A*",))
    # One that the balance contradicts, as on a surface that still fills, is not replaced.
    dataset["net_rate"].loc["A_ads"], dataset["net_rate_error"].loc["A_ads"] = truth / 100, truth / 100
    fluxes = {own.steps[0]: own.flux for own in main_reactions(scene_of(dataset, None, None))[0]}
    assert fluxes.get("A_ads", 0) <= truth / 100


def test_a_molecule_of_four_sites_is_one_shape_also_across_the_boundary():
    model = kmcgen.ModelBuilder("large", kmcgen.Lattice.square(2), [], size=4)
    model.species("X", covers=["top", "top.(1,0)", "top.(0,1)", "top.(1,1)"])
    model.step("on", "-> X@top", 1)
    simulation = kmcgen.Simulation(model)
    for name, cell in zip(simulation.model.species_names[1:], [(3, 3), (3, 0), (0, 3), (0, 0)], strict=True):
        simulation.put(name, "top", cell)
    panel = kmcgen.plot_lattice(simulation, ax=Figure().add_subplot())
    vacancies, (molecule,) = (own.get_paths() for own in panel.collections)
    assert (len(vacancies), legend(panel)) == (12, ["empty", "X"])
    assert np.ptp(molecule.vertices, axis=0) == pytest.approx([3.92, 3.92])


def test_a_particle_has_its_atoms_and_its_corners_do_the_work():
    atoms = Octahedron("Pt", 4)
    model = kmcgen.ModelBuilder("particle", kmcgen.Lattice.from_atoms(atoms), ["CO"])
    model.step("on", "-> CO@top", 1)
    model.step("off", "CO@top_4 ->", 3, tof="out")
    model.step("leave", "CO@top_7 ->", 1)
    result = kmcgen.run(model, steps=1e5, spatial=True)
    panel = kmcgen.plot(result, "activity")
    assert len(panel.collections[0].get_paths()) == len(atoms)
    drawn = np.concatenate([own.get_array() for own in panel.collections[1::2]])
    assert sorted(drawn) == sorted(own.value for own in result.spatial.production["out"] if own.value)
    assert "Pt atom" in legend(kmcgen.plot(result, "snapshot"))
    (label,) = kmcgen.plot(result, "site_types").get_yticklabels()
    assert label.get_text().endswith("(6 sites)")


@cache
def square():
    model = kmcgen.ModelBuilder("square", kmcgen.Lattice.square(2), ["A"], size=8)
    model.step("on", "-> A@top", 1)
    return model.build()


def test_the_structure_factor_is_the_plain_sum_over_sites():
    held = np.random.default_rng(1).random((3, 64)) < 0.3
    found, positions = structure_factor(square(), (8, 8), held, 2), 2 * np.argwhere(np.ones((8, 8)))
    waves = np.stack(np.meshgrid(*found.orders, indexing="ij"), axis=-1) @ found.vectors
    sums = np.exp(1j * waves @ positions.T) @ (held - held.mean()).T
    np.testing.assert_allclose(found.values, (np.abs(sums) ** 2).sum(axis=-1) / held.sum(), atol=1e-9)


def test_a_checkerboard_has_one_spot_and_islands_join_across_the_boundary():
    board = (np.indices((8, 8)).sum(axis=0) % 2 == 0).reshape(1, -1)
    found = structure_factor(square(), (8, 8), board, 2)
    spots = np.stack(
        [own[n] for own, n in zip(found.orders, np.nonzero(found.values > 1e-9), strict=True)], 1
    )
    np.testing.assert_allclose(np.abs(spots @ found.vectors), np.pi / 2)
    assert island_sizes(square(), (8, 8), board, 2).tolist() == [1] * 32
    assert island_sizes(square(), (8, 8), board, 2 * 2**0.5).tolist() == [32]
    held = np.zeros((8, 8), dtype=bool)
    held[[0, 7, 7, 3], [0, 0, 7, 3]] = True
    assert sorted(island_sizes(square(), (8, 8), held.reshape(1, -1), 2)) == [1, 3]


def test_a_zero_before_decades_has_a_row_as_wide_as_theirs():
    panel = kmcgen.plot(plane().assign_coords(k_ads=[0, 0.1, 10]), "tof_map")
    edges = np.array(panel.collections[0].get_coordinates()[0])
    widths = np.diff(panel.transData.transform(edges)[:, 0])
    assert widths / widths[0] == pytest.approx([1, 2, 1])


def test_a_panel_names_its_point_and_a_warning_says_when_that_is_another():
    with pytest.warns(kmcgen.KmcgenWarning, match="no result at k_ads = 1e.06; the nearest is shown, at 10"):
        panel = kmcgen.plot(plane(), "surface", at={"k_ads": 1e6, "k_des": 3})
    assert panel.get_title("right") == "k_ads = 10, k_des = 3"


def test_sites_that_only_have_noise_are_not_drawn_as_active():
    model = kmcgen.ModelBuilder("still", kmcgen.Lattice.square(2), ["A"], size=4)
    model.step("on", "-> A@top", 1, reverse=("off", 1), tof="A")
    panel = kmcgen.plot(kmcgen.run(model, steps=1e4, spatial=True), "activity")
    assert "noise" in panel.get_title("left")
    assert panel.collections[-1].norm(0) == 0.5

"""--spatial, against the transfer matrix of a chain, closed forms, and the exact solver."""

import csv
from functools import cache

import numpy as np
import pytest
import stiff_models
from ase.cluster import Octahedron
from support import assert_agrees, assert_refused, branching, cli, cli_json, langmuir

import kmcgen
from kmcgen.analysis.estimators.order import island_sizes
from kmcgen.model.neighbours import coordination, shells_of
from kmcgen.model.thermochemistry import BOLTZMANN_EV
from kmcgen.runtime.spatial import SITE_VALUES

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")
SITES, ACTIVITY, T, REPULSION = 64, 4, 500, 0.08


def ring(is_graph=False):
    """A lattice gas in equilibrium, whose waiting times differ much from surface to surface."""
    lattice = (
        kmcgen.Lattice.square(2.5).cut((SITES, 1), periodic="x") if is_graph else kmcgen.Lattice.chain(2.5)
    )
    model = kmcgen.ModelBuilder("ring", lattice, ["A"], **({} if is_graph else {"size": SITES}))
    model.parameters(T=T)
    model.step("ads", "-> A@top", ACTIVITY, reverse=("des", 1))
    model.interaction("A@top + A@top", REPULSION)
    return model.build()


def transfer_matrix_g(sites, distance):
    root = np.sqrt(ACTIVITY)
    matrix = np.array([[1, root], [root, ACTIVITY * np.exp(-REPULSION / (BOLTZMANN_EV * T))]])
    power, held = np.linalg.matrix_power, np.diag([0, 1])
    whole = np.trace(power(matrix, sites))
    both = np.trace(held @ power(matrix, distance) @ held @ power(matrix, sites - distance)) / whole
    return both / (np.trace(held @ power(matrix, sites)) / whole) ** 2


@cache
def piece():
    """Six sites of a cut piece, with molecules of one site and of two."""
    model = kmcgen.ModelBuilder("piece", kmcgen.Lattice.square(2.5).cut((3, 2)), ["A", "B"])
    model.parameters(k=1)
    model.step("A_ads", "-> A@top", "2*k", reverse=("A_des", 1))
    model.step("B_ads", "-> B@top + B@top", 0.5, shell=1)
    model.step("hop", "B@top + empty@top -> empty@top + B@top", 3, shell=1)
    model.step("react", "A@top + B@top ->", 4, shell=1, tof="AB")
    model.step("B_des", "B@top ->", 0.2)
    return model.build()


def assert_sites_agree(found, true, largest_error):
    """As a whole, the misses are as large as their errors say. No single one is out of the ordinary."""
    misses = []
    for key in SITE_VALUES:
        for name, own in getattr(found, key).items():
            exact = getattr(true, key)[name].value
            np.testing.assert_allclose(own.value[own.error == 0], exact[own.error == 0], atol=1e-9)
            scale = np.abs(true.events[name].value if key == "net_events" else exact).max()
            assert own.error.max() <= largest_error * scale + 1e-3, (key, name)
            misses += list((own.value - exact)[own.error > 1e-12] / own.error[own.error > 1e-12])
    assert np.abs(misses).max() < 4.5
    return np.sqrt(np.mean(np.square(misses)))


@pytest.mark.parametrize("kernel", ["list", "field", "graph"])
def test_pair_correlations_are_those_of_the_transfer_matrix(kernel, monkeypatch):
    if kernel != "graph":
        monkeypatch.setenv("KMCGEN_KERNEL", kernel)
    found = kmcgen.run(
        ring(kernel == "graph"), steps=8e6 if kernel == "list" else 2e6, relax=1e4, spatial=True
    )
    own = found.spatial.correlation["A-A"]
    assert own.distance[:3] == pytest.approx((2.5, 5, 7.5))
    for distance in range(1, 6):
        assert_agrees(own.g[distance - 1], transfer_matrix_g(SITES, distance), 0.015)
    assert transfer_matrix_g(SITES, 1) < 0.7


def test_the_exact_solver_gives_the_transfer_matrix():
    own = kmcgen.exact(ring(), 8, spatial=True).spatial.correlation["A-A"]
    assert own.g.value == pytest.approx([transfer_matrix_g(8, n) for n in range(1, 5)])
    assert not own.g.error.any()


def test_surfaces_count_by_their_time_and_not_by_their_steps():
    """On four sites, a surface's lifetime says much about its pairs."""
    own = kmcgen.run(ring(), 4, steps=1e7, relax=1e3, spatial=True).spatial.correlation["A-A"]
    for distance in (1, 2):
        assert_agrees(own.g[distance - 1], transfer_matrix_g(4, distance), 0.012)


def test_sites_of_a_cut_piece_are_those_of_the_exact_solver():
    true = kmcgen.exact(piece(), None, spatial=True).spatial
    assert np.ptp(true.events["react"].value) > 0.1 * true.events["react"].value.mean()
    assert true.by_site_type.names == ("top, 2 neighbours", "top, 3 neighbours")
    assert true.by_site_type.sites == (4, 2)
    found = kmcgen.run(piece(), steps=4e6, relax=1e3, spatial=True).spatial
    assert 0.6 < assert_sites_agree(found, true, 0.02) < 1.4
    assert_sites_agree(found.by_site_type, true.by_site_type, 0.02)
    for name, own in found.correlation.items():
        assert own.distance == true.correlation[name].distance
        assert_agrees(own.g[0], true.correlation[name].g.value[0], 0.03 * own.g.value[0])
    assert_sites_agree(kmcgen.sensitivity(piece(), spatial=True, workers=1).spatial, true, 0.05)


def test_an_event_is_shared_among_the_sites_that_it_changes():
    """A dimer lands on the two bonds of three sites in a row, and leaves at once."""
    model = kmcgen.ModelBuilder("row", kmcgen.Lattice.square().cut((3, 1)), ["B"])
    model.step("on", "-> B@top + B@top", 1, reverse=("off", 1e9), shell=1)
    events = kmcgen.exact(model, None, spatial=True).spatial.events["on"]
    assert events.value == pytest.approx([1 / 2, 1, 1 / 2])


@pytest.mark.parametrize(
    ("model", "size"), [("ruo2_600K", (4, 3)), ("co_oxidation_100", 4), (branching(), 6)]
)
def test_sites_add_up_to_the_averages_and_change_no_trajectory(model, size):
    found, plain = (
        kmcgen.run(model, size, steps=1e5, accelerate=False, spatial=own) for own in (True, False)
    )
    assert found.to_dict() | {"spatial": None} == plain.to_dict()
    simulation = kmcgen.Simulation(model, size)
    types = kmcgen.model.lattice.site_types(simulation.model)
    for name, own in found.coverage.items():
        species, site = name.rsplit("@", 1)
        held = found.spatial.occupancy[species].value.reshape(simulation.configuration.shape)
        assert held[..., types == simulation.model.site_labels.index(site)].mean() == pytest.approx(
            own.value, abs=1e-9
        )
    events = sum(own.value.sum() for own in found.spatial.events.values())
    assert events * found.time == pytest.approx(found.kmc_steps)


def alloy(pattern):
    model = kmcgen.ModelBuilder("alloy", kmcgen.Lattice.chain(), ["A"], size=6)
    model.site_types(
        "top", **({"pattern": ["Pd Au Au"]} if pattern else {"fractions": {"Pd": 1 / 3}, "host": "Au"})
    )
    model.step("on_Pd", "-> A@Pd", 3, reverse=("off_Pd", 1))
    model.step("on_Au", "-> A@Au", 1)
    model.step("off_Au", "A@Au ->", 4, tof="out")
    return model.build()


@pytest.mark.parametrize("pattern", [True, False])
def test_independent_sites_of_an_alloy_keep_their_places_and_have_no_correlation(pattern):
    true = kmcgen.exact(alloy(pattern), 6, spatial=True).spatial
    is_palladium = kmcgen.Simulation(alloy(pattern)).configuration.ravel() == alloy(
        pattern
    ).species_names.index("empty_on_Pd")
    assert true.occupancy["A_on_Pd"].value == pytest.approx(3 / 4 * is_palladium)
    assert true.occupancy["A_on_Au"].value == pytest.approx(1 / 5 * ~is_palladium)
    assert true.correlation["A-A"].g.value == pytest.approx(1)
    assert dict(zip(true.by_site_type.names, true.by_site_type.sites, strict=True)) == {
        "Pd top": 2,
        "Au top": 4,
    }
    assert_sites_agree(kmcgen.run(alloy(pattern), steps=1e6, spatial=True).spatial, true, 0.03)


def test_a_slowed_model_has_the_sites_of_the_users_own():
    model = kmcgen.ModelBuilder("stiff piece", kmcgen.Lattice.square().cut((5, 1)), ["A"])
    model.step("ads", "-> A@top", 1e9, reverse=("des", 3e9))
    model.step("couple", "A@top + A@top ->", 1, shell=1, tof="A2")
    true = kmcgen.exact(model, None, spatial=True).spatial
    for found in (
        kmcgen.sensitivity(model, spatial=True, workers=1),
        kmcgen.run(model, steps=1e6, spatial=True, workers=1),
    ):
        assert found.acceleration.factors
        assert_sites_agree(found.spatial, true, 0.15)


def test_what_was_never_seen_has_an_error_and_what_cannot_be_has_none():
    found = kmcgen.run(langmuir(), parameters={"k_poison": 1e-9}, steps=1e4, spatial=True)
    assert not found.spatial.events["poison"].value.any()
    assert found.spatial.events["poison"].error == pytest.approx(1 / found.time)
    assert not found.spatial.events["clean"].error.any()


def test_a_poisoned_surface_has_its_last_state():
    for study in (kmcgen.run, kmcgen.sensitivity):
        found = study(langmuir(), parameters={"k_poison": 0.1}, spatial=True, workers=1)
        assert list(found.spatial.occupancy["S"]) == [kmcgen.Estimate(1, 0)] * 50
        assert not found.spatial.events["des"].value.any()


def test_it_is_stored_and_recalled_and_changes_no_other_number(tmp_path):
    first, again = (
        kmcgen.sensitivity(piece(), spatial=True, output=tmp_path / "r.csv", workers=1) for _ in range(2)
    )
    assert again.to_dict() == first.to_dict()
    plain = kmcgen.sensitivity(piece(), workers=1)
    assert (plain.tof, plain.drc, plain.spatial) == (first.tof, first.drc, None)
    assert first.kmc_steps == pytest.approx(1.25 * plain.kmc_steps, rel=0.01)
    with (tmp_path / "r.csv").open() as file:
        rows = {(row["quantity"], row["name"]): row["value"] for row in csv.DictReader(file)}
    assert float(rows["site_events", "react / 4"]) == first.spatial.events["react"][4].value
    found = kmcgen.sweep(piece(), {"k": [1, 3]}, sensitivities=False, spatial=True, workers=1)
    held = found["site_occupancy"].sel(species="A")
    assert held.dims == ("k", "site")
    assert (held.sel(k=3) > held.sel(k=1)).all()


def test_json_and_refusals():
    found = cli_json("run", "ruo2_600K", "--size", "3x2", "--steps", "1e4", "--spatial")["spatial"]
    assert [set(own) for own in found["occupancy"]["CO"]] == [{"value", "error"}] * 12
    assert len(found["events"]["CO_ads_cus"]) == 12
    assert all(len(own["distance"]) == len(own["g"]) for own in found["correlation"].values())
    assert_refused(cli("run", "ruo2_600K", "--size", "1000", "--spatial"), "smaller --size")
    with pytest.raises(kmcgen.KmcgenError, match="one lattice"):
        kmcgen.sweep(stiff_models.tiers(), {"size": [4, 6]}, spatial=True)


def test_neighbours_on_a_particle_follow_its_bonds_round_the_edges():
    atoms = Octahedron("Pt", 5, cutoff=1)
    model = kmcgen.ModelBuilder("particle", kmcgen.Lattice.from_atoms(atoms), ["CO"])
    model.step("on", "-> CO@top", 1, reverse=("off", 1))
    built, bonds = model.build(), atoms.get_all_distances()
    is_bond = (bonds > 0) & (bonds < 3)
    outer = is_bond.sum(axis=1) < 12
    assert sorted(coordination(built)) == sorted(is_bond[outer][:, outer].sum(axis=1))
    bond = bonds[is_bond].min()
    assert shells_of(built, (1, 1)).distances[:3] == pytest.approx(bond * np.sqrt([1, 2, 3]), rel=1e-3)
    assert island_sizes(built, (1, 1), np.ones((1, outer.sum()), dtype=bool), bond).tolist() == [outer.sum()]

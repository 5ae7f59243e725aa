"""Site types, open edges, slabs and particles."""

from itertools import product

import numpy as np
import pytest
from ase import Atoms, build
from ase.cluster import Icosahedron, Octahedron
from scipy.spatial.distance import pdist, squareform
from support import assert_agrees

import kmcgen
from kmcgen.model.lowering import recount
from kmcgen.model.steps import step_names
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.seeding import initial_occupants
from kmcgen.study.figures.views import film_of, views

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")


def rates_at_start(model, size=None):
    conditions = Conditions.of(model.build(), size, {})
    rates = recount(
        conditions.rates, conditions.size, initial_occupants(conditions, None, 1, (0,))
    ).step_rates()
    return dict(zip(step_names(conditions.model), rates.tolist(), strict=True))


def chemistry(lattice, eps=0.7):
    model = kmcgen.ModelBuilder("m", lattice, ["A"])
    model.parameters(eps=eps, p=1)
    model.step("ads", "-> A@top + A@top", "2*p", reverse=("des", 1), shell=1, bep=0.3)
    model.step("hop", "A@top -> A@top", 3, shell=1)
    model.step("use", "A@top ->", 1.5, tof={"P": 0.5})
    if eps:
        model.interaction("A@top + A@top", "eps", unit="kT")
    return model


def assert_same(one, other, cells):
    assert one.tof["P"].value == pytest.approx(cells * other.tof["P"].value)
    assert one.pairs == other.pairs
    for key in ("drs", "drc", "parameters"):
        for name, truth in getattr(other, key).items():
            assert getattr(one, key)[name].value == pytest.approx(truth.value, abs=1e-7), name


def test_a_piece_without_edges_and_a_slab_are_the_periodic_lattice():
    ring = kmcgen.exact(chemistry(kmcgen.Lattice.chain().cut(7, periodic="x")), None)
    assert_same(ring, kmcgen.exact(chemistry(kmcgen.Lattice.chain()), 7), 7)
    slab = kmcgen.Lattice.from_atoms(build.fcc100("Pt", (1, 1, 3), vacuum=6))
    assert_same(*(kmcgen.exact(chemistry(own, eps=0), 3) for own in (slab, kmcgen.Lattice.square())), 1)


def test_open_edges_and_types_give_the_boltzmann_distribution():
    model = kmcgen.ModelBuilder("m", kmcgen.Lattice.square().cut((3, 2)), ["A"])
    model.site_types("top", pattern=["Pd Au Au", "Pd Pd Au"])
    model.step("on_Pd", "-> A@Pd", 3, reverse=("off_Pd", 1))
    model.step("on_Au", "-> A@Au", 0.5, reverse=("off_Au", 1))
    model.step("hop", "A@Pd -> A@Au", 1, reverse=("back", 6), shell=1)
    model.interaction("A@top + A@top", 0.8, unit="kT")
    model.interaction("A@top + any@Pd", -0.3, unit="kT")
    is_pd, weights, counts = np.array([1, 1, 0, 1, 0, 0]), [], []
    near = np.isclose(squareform(pdist(list(product(range(3), range(2))))), 1)
    for held in map(np.array, product((0, 1), repeat=6)):
        energy = 0.4 * held @ near @ held - 0.3 * held @ near @ is_pd
        weights.append(np.prod(np.where(is_pd, 3, 0.5) ** held) * np.exp(-energy))
        counts.append([held @ is_pd, held @ (1 - is_pd)])
    found = kmcgen.exact(model, None).coverage
    truth = np.average(counts, axis=0, weights=weights) / 6
    assert [found["A_on_Pd@top"].value, found["A_on_Au@top"].value] == pytest.approx(truth)


def alloy(lattice, **options):
    model = kmcgen.ModelBuilder("alloy", lattice, ["A"], **options)
    model.parameters(x=0.25, k=2)
    model.site_types("top", {"Pd": "x"}, host="Au")
    model.step("on", "-> A@Pd", 1, reverse=("off", 1))
    model.step("use", "A@Pd + any@Pd -> any@Pd", "k", shell=1, tof="P")
    return model


@pytest.mark.thorough
@pytest.mark.parametrize(
    "make",
    [
        lambda: alloy(kmcgen.Lattice.chain(), size=40),
        lambda: alloy(kmcgen.Lattice.chain().cut(40, periodic="x")),
    ],
    ids=["periodic", "graph"],
)
def test_a_random_alloy_is_averaged_over_its_arrangements(make):
    """An atom with n Pd neighbours makes 2n/(2 + 2n) a second, and n is hypergeometric."""
    one, two = 2 * 9 * 30 / (39 * 38), 9 * 8 / (39 * 38)
    truth = 0.25 * (one / 2 + two * 2 / 3)
    model = make().build()
    result = kmcgen.sensitivity(model, tol=0.3, max_steps=2e7, workers=1)
    cells = 40 if model.graph else 1
    assert_agrees(result.tof["P"], cells * truth, 0.1 * cells * truth)
    assert_agrees(result.parameters["k"], 0.25 * (one / 4 + two * 2 / 9) / truth, 0.05)
    assert "x" not in result.parameters
    assert "arrangements" in " ".join(result.notes)


def test_a_sweep_over_the_composition(tmp_path):
    model = alloy(kmcgen.Lattice.chain(), size=40)
    swept = kmcgen.sweep(model, {"x": [0, 1, 1.5]}, sensitivities=False, workers=1, output=tmp_path / "r.nc")
    assert swept["verdict"].values.tolist() == ["frozen", "converged", "failed"]
    assert_agrees(kmcgen.Estimate(swept["tof"].values[1, 0], swept["tof_error"].values[1, 0]), 2 / 3, 0.01)
    model.step("anywhere", "A@top ->", 1)
    assert kmcgen.sweep(model, {"x": [1]}, sensitivities=False, max_steps=1e7, workers=1)["converged"].all()
    simulation = kmcgen.Simulation(model, initial_coverage={"A@Pd": 0.5})
    assert (simulation.coverage["A_on_Pd@top"], simulation.coverage["empty_on_Au@top"]) == (0.125, 0.75)
    with pytest.raises(kmcgen.KmcgenError, match="never change"):
        simulation.set_parameters(x=0.5)
    with pytest.raises(kmcgen.KmcgenError, match="no effect"):
        kmcgen.sweep(simulation, {"x": [0.1, 0.2]})
    with pytest.raises(kmcgen.KmcgenError, match="as in CO@Pd"):
        kmcgen.run(model, cover={"A_on_Pd@top": 0.1})


def test_a_surface_keeps_its_types_and_a_start_says_what_it_has():
    model = alloy(kmcgen.Lattice.chain(), size=8)
    simulation = kmcgen.Simulation(model, initial_coverage={"A@Pd": 1})
    simulation.configuration = 0 * simulation.configuration
    assert (simulation.coverage["empty_on_Pd@top"], simulation.coverage["empty@top"]) == (0.25, 0)
    simulation.put("A", "top", int(simulation.configuration.argmax()))
    assert simulation.coverage["A_on_Pd@top"] == 0.125
    assert "one arrangement of Pd" in kmcgen.run(simulation, steps=1e3).notes[0]
    richer = kmcgen.Simulation(model, None, {"x": 0.75})
    assert "(Au 0.25, Pd 0.75) are not the model's" in kmcgen.run(model, start=richer, steps=1e3).notes[1]


def test_a_pattern_repeats_and_a_pair_counts_once():
    model = kmcgen.ModelBuilder("m", kmcgen.Lattice.square(), ["H"])
    model.site_types("top", pattern=["Pd Pd Au", "Au Au Au"])
    model.step("both", "-> H@Pd + H@Pd", 1, shell=1)
    model.step("either", "-> H@Pd + H@top", 1, shell=1)
    model.step("all", "-> H@top + H@top", 1, shell=1)
    assert rates_at_start(model, (6, 4)) == {"both": 4, "either": 28, "all": 48}
    assert Conditions.of(model.build(), None, {}).size == (21, 20)
    with pytest.raises(kmcgen.KmcgenError, match="repeats every 3x2"):
        rates_at_start(model, 4)


@pytest.mark.parametrize(
    ("atoms", "counts"),
    [
        (build.fcc111("Pt", (1, 1, 3)), {"top": 1, "bridge": 3, "fcc": 1, "hcp": 1}),
        (
            build.fcc111("Pt", (2, 2, 4), vacuum=5, periodic=True),
            {"top": 4, "bridge": 12, "fcc": 4, "hcp": 4},
        ),
        (build.hcp0001("Ru", (1, 1, 3), vacuum=5), {"top": 1, "bridge": 3, "fcc": 1, "hcp": 1}),
        (
            build.fcc110("Pt", (1, 1, 6), vacuum=8),
            {"top_7": 1, "top_11": 1, "bridge_7_7": 1, "bridge_7_11": 4, "fcc": 2},
        ),
        (build.fcc100("Cu", (2, 1, 3), vacuum=5), {"top": 2, "bridge": 4, "fourfold": 2}),
    ],
)
def test_the_sites_of_slabs(atoms, counts):
    assert kmcgen.Lattice.from_atoms(atoms).site_counts() == counts
    atoms.rattle(0.02, seed=1)
    atoms.translate([0.3, 0.1, -6])
    atoms.wrap()
    assert kmcgen.Lattice.from_atoms(atoms).site_counts() == counts


@pytest.mark.parametrize("atoms", [Octahedron("Pt", 7, cutoff=2), Icosahedron("Au", 3), Octahedron("Pd", 2)])
def test_the_sites_of_a_particle_obey_eulers_formula(atoms):
    counts = kmcgen.Lattice.from_atoms(atoms).site_counts()
    tops, bridges = (
        sum(n for name, n in counts.items() if name.startswith(kind)) for kind in ("top", "bridge")
    )
    assert tops - bridges + (sum(counts.values()) - tops - bridges) == 2
    model = kmcgen.ModelBuilder("m", kmcgen.Lattice.from_atoms(atoms), ["A"])
    model.step("atoms", "-> A@top + A@top", 1, shell=1)
    model.step("ends", "-> A@top + A@bridge", 1, shell=1)
    model.step("faces", "-> A@hollow + A@hollow", 1, shell=1)
    rates = rates_at_start(model)
    assert (rates["atoms"], rates["ends"]) == (bridges, 2 * bridges)
    assert bridges <= rates["faces"] <= 1.2 * bridges


def test_shells_of_a_slab_are_those_of_its_lattice():
    sites = {"top": (0, 0), "fcc": (1 / 3, 1 / 3), "hcp": (2 / 3, 2 / 3)}
    found = []
    for lattice in (
        kmcgen.Lattice.from_atoms(build.fcc111("Pt", (1, 1, 3))),
        kmcgen.Lattice.hexagonal(2.8, sites),
    ):
        model = kmcgen.ModelBuilder("m", lattice, ["A", "B"])
        for (a, b), shell in product([("top", "top"), ("fcc", "hcp"), ("top", "fcc")], (1, 2, 3, 4)):
            model.step(f"{a}_{b}_{shell}", f"-> A@{a} + B@{b}", 1, shell=shell)
        found.append(rates_at_start(model, 9))
    assert found[0] == found[1]


def test_a_particle_runs_is_stored_and_is_drawn(tmp_path):
    atoms = Octahedron("Pd", 2)
    model = chemistry(kmcgen.Lattice.from_atoms(atoms))
    exact, result = (
        kmcgen.exact(model, None),
        kmcgen.sensitivity(model, tol=0.05, workers=1, output=tmp_path / "r.nc"),
    )
    assert_agrees(result.tof["P"], exact.tof["P"].value, 0.01)
    for key in ("drs", "parameters"):
        for name, truth in getattr(exact, key).items():
            assert_agrees(getattr(result, key)[name], truth.value, 0.06)
    kmcgen.save(model, tmp_path / "m.xml")
    assert kmcgen.load(tmp_path / "m.xml") == model.build()
    simulation = kmcgen.Simulation(model, initial_coverage={"A@top": 0.5})
    assert kmcgen.to_atoms(simulation).get_chemical_formula() == "Pd6X3"
    assert len(kmcgen.plot_lattice(simulation).axes) == 6


@pytest.mark.parametrize("name", ["ruo2_600K", "co_oxidation_100"])
def test_dots_never_overlap(name):
    simulation = kmcgen.Simulation(name, 4)
    (view,) = views(film_of(simulation))
    assert len(view.sites) == simulation.configuration.size
    assert np.all(
        squareform(pdist(view.points)) + 1e9 * np.eye(len(view.sites)) > view.radii + view.radii[:, None]
    )


def test_what_cannot_be_built_is_refused():
    def on_particle():
        return kmcgen.ModelBuilder("m", kmcgen.Lattice.from_atoms(Octahedron("Pd", 3)), ["A"])

    def with_types(reaction, **options):
        model = kmcgen.ModelBuilder("m", None, ["A"])
        model.site_types("top", {"Pd": 0.1}, host="Au")
        model.step("s", reaction, 1, **options)
        model.build()

    for attempt, words in [
        (lambda: kmcgen.Lattice.from_atoms(build.bulk("Pt", cubic=True)), "no surface"),
        (lambda: kmcgen.Lattice.from_atoms(build.molecule("CO")), "no surface was found"),
        (lambda: kmcgen.Lattice.from_atoms(Atoms()), "must have 1 to"),
        (lambda: kmcgen.Lattice.from_atoms("POSCAR"), "ase.io.read"),
        (lambda: kmcgen.Lattice.square().cut(4, periodic="z"), "periodic="),
        (lambda: on_particle().step("s", "A@top + A@top.(1,0) ->", 1), "has no directions"),
        (lambda: on_particle().step("s", "A@top -> A@fcc", 1), "has no directions"),
        (lambda: on_particle().site_types("top", pattern=["Pd Au"]), "symbols"),
        (lambda: alloy(None).site_types("top", {"Cu": 0.1}, host="Ag"), "before the first step"),
        (lambda: with_types("A@Pd -> A@Au"), "never changes"),
        (lambda: with_types("A@Pd + any@Au ->", shell=1), "both sides"),
        (lambda: with_types("B@Pd ->"), "unknown species 'B'"),
    ]:
        with pytest.raises(kmcgen.KmcgenError, match=words):
            attempt()


def test_the_two_bridges_of_a_bcc_face():
    from ase.build import bcc110

    lattice = kmcgen.Lattice.from_atoms(bcc110("Fe", (1, 1, 4), vacuum=8))
    assert (lattice.site_counts()["shortbridge"], lattice.site_counts()["longbridge"]) == (2, 1)
    model = kmcgen.ModelBuilder("m", lattice, ["A"])
    model.step("on", "-> A@bridge", 1, reverse=("off", 1))
    assert kmcgen.meanfield(model).coverage["A@bridge"].value == pytest.approx(0.5)
    reopened = kmcgen.ModelBuilder.from_model(model.build())
    reopened.initial_coverage({"A@longbridge": 1})
    with pytest.raises(kmcgen.ModelError, match="does not tell longbridge"):
        reopened.build()
    alloy = kmcgen.ModelBuilder("m", lattice, ["A"])
    alloy.site_types("bridge", {"X": 0.25}, host="Y")
    alloy.step("on", "-> A@X", 1, reverse=("off", 1))
    assert alloy.build().site_labels == ("bridge",)
    model.step("long", "A@longbridge ->", 2, tof="P")
    result = kmcgen.meanfield(model, cover={"A@bridge": 0.1})
    assert [result.coverage[f"A@{own}bridge"].value for own in ("short", "long")] == pytest.approx(
        [0.5, 0.25]
    )
    with pytest.raises(kmcgen.ModelError, match="commonest .111. or .100. facet"):
        model.interaction("A@top + A@top.(1,0) + A@top.(2,0)", 0.1)


def test_the_few_corners_of_a_particle_are_not_taken_to_pile_up():
    """One step fills all sites, and under a tenth of its instances lie on corners."""
    model = kmcgen.ModelBuilder("corners", kmcgen.Lattice.from_atoms(Octahedron("Pt", 6)), ["CO"])
    model.step("on", "-> CO@top", 1)
    model.step("off", "CO@top ->", 3, tof="out")
    result = kmcgen.sensitivity(model, tol=0.3, max_steps=2e7, workers=1)
    assert result.converged
    assert_agrees(result.drs["on"], 0.75, 0.05)

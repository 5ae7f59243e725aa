"""Models from energies, slopes and thermodynamic DRCs."""

import numpy as np
import pytest
from ase.build import molecule
from ase.thermochemistry import HarmonicThermo, IdealGasThermo
from ase.units import invcm, kB
from support import CASES, assert_agrees, cli

import kmcgen
from kmcgen.model.energies import adsorbate_weights
from kmcgen.model.rates import Rates

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")
CO, ON_TOP, TS = [2170], [2080, 480, 400, 400, 60, 60], [1900, 500, 300, 200, 100]


def constants(model, **parameters):
    rates = Rates(model.build(), parameters)
    return {process.step: rates.constant(process) for process in rates.model.active}


@pytest.mark.parametrize("temperature", [200, 900])
@pytest.mark.parametrize(
    ("gas", "modes", "shape", "symmetry", "spin"),
    [
        ("CO", CO, "linear", 1, 0),
        ("O2", [1580], "linear", 2, 1),
        ("H2O", [3756, 3657, 1595], "nonlinear", 2, 0),
    ],
)
def test_rates_follow_from_ases_free_energies(temperature, gas, modes, shape, symmetry, spin):
    model = kmcgen.ModelBuilder("m")
    model.parameters(T=temperature, **{f"p_{gas}": 0.3})
    model.gas(gas, 0.1, [*modes, 20, 0, 15j])
    model.adsorbate("X", -0.9, ON_TOP)
    model.transition_state("ts", 0.2, [*TS, -400])
    model.reaction("free", f"{gas}(g) -> X@top", area=7, sticking=0.5)
    model.reaction("hindered", f"X@top -> {gas}_g", transition_state="ts")
    model.reaction("written", f"{gas}(g) -> X@top", barrier=1.5)
    k, thermal = constants(model), kB * temperature
    free = IdealGasThermo(
        np.array(modes) * invcm, shape, 0.1, molecule(gas), symmetry, spin
    ).get_gibbs_energy(temperature, 0.3e5, verbose=False)
    bound, top = (
        HarmonicThermo(np.array(own) * invcm, e).get_helmholtz_energy(temperature, verbose=False)
        for own, e in ((ON_TOP, -0.9), (TS, 0.2))
    )
    for ratio in (
        k["free"] / k["free_rev"],
        k["hindered_rev"] / k["hindered"],
        k["written"] / k["written_rev"],
    ):
        assert thermal * np.log(ratio) == pytest.approx(free - bound, abs=3e-5)
    assert thermal * np.log(2.083662e10 * temperature / k["hindered"]) == pytest.approx(top - bound, abs=3e-5)
    mass = molecule(gas).get_masses().sum() * 1.660539e-27
    assert k["free"] == pytest.approx(
        0.5 * 7e-20 * 0.3e5 / np.sqrt(2 * np.pi * mass * 1.380649e-23 * temperature), rel=1e-5
    )


def test_a_transition_state_below_an_end_lies_on_it():
    model = kmcgen.ModelBuilder("m")
    model.parameters(T=500)
    for name, energy in (("A", 0), ("D", 0.3)):
        model.adsorbate(name, energy)
    model.transition_state("low", 0.1)
    model.reaction("turn", "A@top -> D@top", transition_state="low")
    assert constants(model)["turn_rev"] == pytest.approx(2.083662e10 * 500, rel=1e-5)


def test_bundled_syngas_is_the_one_written_by_hand():
    one, other = (Rates(kmcgen.load(name), {"T": 560}) for name in ("syngas", CASES / "syngas.py"))
    found = [{p.step: (rates.constant(p), p.tof_count) for p in rates.model.active} for rates in (one, other)]
    assert found[0] == {step: (pytest.approx(k), counts) for step, (k, counts) in found[1].items()}
    assert len(one.model.active) == len(other.model.active)


CATMAP = """surface_name\tsite_name\tspecies_name\tformation_energy\t\
bulk_structure\tfrequencies\tother_parameters\treference
None\tgas\tCO\t2.74\tNone\t[2170]\t[]\tmade up, for a test
Rh\t211\tCO\t0.9\tfcc\t[2080, 480.0, 400, 400, 60, 60]\t[]\t"a, b"
Rh\t111\tCO\t1.3\tfcc\t[]\t[]\t
Pt\t111\tCO\t1.7\tfcc\t[]\t[]\t
Rh\t211\tC-O\t3.1\tfcc\t[500, 400]\t[]\t
Rh\t211\tslab\t0\tfcc\t[]\t[]\t
"""


def from_table(path, text, **choice):
    path.write_text(text)
    model = kmcgen.ModelBuilder("m")
    model.parameters(T=500, p_CO=1)
    model.energies(path, **choice)
    model.reaction("ads", "CO_g -> CO@top", transition_state="C-O")
    return model


def test_both_layouts_of_a_table(tmp_path):
    ours = "Kind;Name;Energy (eV);frequencies\ngas;CO;2,74;2170\n"
    ours += "adsorbate;CO;0,9;2080 480 400 400 60 60\nTS;C-O;3,1;500 400 90i\n"
    by_hand = kmcgen.ModelBuilder("m")
    by_hand.parameters(T=500, p_CO=1)
    by_hand.gas("CO", 2.74, CO)
    by_hand.adsorbate("CO", 0.9, ON_TOP)
    by_hand.transition_state("C-O", 3.1, [500, 400])
    by_hand.reaction("ads", "CO(g) -> CO@top", transition_state="C-O")
    assert constants(from_table(tmp_path / "a.csv", ours)) == constants(by_hand)
    assert constants(from_table(tmp_path / "b.txt", CATMAP, surface="Rh", facet="211")) == constants(by_hand)
    kmcgen.save(by_hand, tmp_path / "m.xml")
    assert kmcgen.load(tmp_path / "m.xml") == by_hand.build()

    with pytest.warns(kmcgen.KmcgenWarning, match="left out: unknown heading 'freqs'"):
        from_table(tmp_path / "a.csv", ours.replace("frequencies", "freqs"))
    head = "name,kind,energy,frequencies\n"
    for text, choice, words in [
        (CATMAP, {}, "Pt, Rh.*surface="),
        (CATMAP, {"surface": "Rh"}, "111, 211.*facet="),
        (CATMAP, {"surface": "Ru"}, "unknown surface 'Ru'"),
        (head + "CO,gas,0,\nCO,gas,1,\n", {}, "t.csv:3: .*keep one"),
        (head + "CO,liquid,0,\n", {}, "t.csv:2: unknown kind"),
        (head + "CO,adsorbate,0,500 40i\n", {}, "t.csv:2: .*imaginary"),
        (head + "CO,adsorbate,0,0.26 0.05\n", {}, "look like eV"),
        (head + "CO,adsorbate,0,2000 5OO\n", {}, "'5OO' is no number"),
        (head + "CO,adsorbate,0,2000,500\n", {}, "more cells"),
        ("name;kind;energy;frequencies\nCO;adsorbate;0;2080,5,480,2\n", {}, "may be part of a number"),
        (head + "CO,gas,0,2170i 30\n", {}, "imaginary vibration"),
        (head + "H2O,gas,0,3700\n", {}, "3 vibrations, and only 1"),
        ("name,kind,energy_kJ/mol\nCO,gas,0\n", {}, "no column is headed energy"),
        (head + "CO,gas,0,\n", {}, "unknown adsorbate 'CO'"),
    ]:
        with pytest.raises(kmcgen.ModelError, match=words):
            from_table(tmp_path / "t.csv", text, **choice)


def cycle():
    """Every transition state is fixed, so the slope of an adsorbate's energy is its thermodynamic DRC."""
    model = kmcgen.ModelBuilder("cycle", kmcgen.Lattice.chain(), size=6)
    model.parameters(T=500, p_R=1, p_Q=0, eps=0)
    for name, energy in (("R", 0), ("Q", -0.4)):
        model.gas(name, energy)
    for name, energy in (("A", 0), ("D", -0.03)):
        model.adsorbate(name, energy)
    for name, energy in (("in", 0.5), ("turn", 0.52), ("out", 0.48), ("hop", 0.5)):
        model.transition_state(name, energy)
    model.reaction("in", "R(g) -> A@top", transition_state="in")
    model.reaction("turn", "A@top -> D@top", transition_state="turn")
    model.reaction("hop", "D@top -> D@top", transition_state="hop", shell=1)
    model.reaction("out", "D@top + D@top -> Q(g)", transition_state="out", shell=1, tof="Q")
    model.interaction("A@top + D@top", "eps")
    return model.build()


@pytest.mark.parametrize("solver", [kmcgen.exact, kmcgen.meanfield])
def test_slopes_and_thermodynamic_drcs_match_differences(solver):
    model = cycle()
    result, values = solver(model, None), Rates(model).parameters()

    def difference(name):
        below, above = (solver(model, None, {name: values[name] + h}).tof["Q"].value for h in (-1e-5, 1e-5))
        return np.log(above / below) / 2e-5

    for name in ("E_A", "E_TS_turn", "E_R_gas", "eps", "T"):
        assert result.slopes[name].value == pytest.approx(difference(name), rel=1e-4), name
        assert result.parameters[name].value == pytest.approx(values[name] * result.slopes[name].value)
    for name in "AD":
        assert result.thermodynamic_drc[f"{name}@top"].value == pytest.approx(
            -kB * 500 * difference(f"E_{name}"), rel=1e-4
        )
    assert set(result.energies) == {"eps", *(name for name in values if name.startswith("E_"))} - {"E_Q_gas"}
    assert "p_Q" not in result.slopes


@pytest.mark.parametrize(
    ("kernel", "method"),
    [("list", "auto"), pytest.param("field", "auto", marks=pytest.mark.slow), ("list", "differences")],
)
def test_sampled_slopes_agree_with_the_exact_ones(kernel, method, monkeypatch, tmp_path):
    monkeypatch.setenv("KMCGEN_KERNEL", kernel)
    options = {"method": method, "tol": 0.03, "workers": 1, "output": tmp_path / "r.nc"}
    exact, result = kmcgen.exact(cycle(), None), kmcgen.sensitivity(cycle(), **options)
    for name in ("E_A", "E_D", "eps"):
        assert_agrees(result.slopes[name], exact.slopes[name].value, 2)
    for name, truth in exact.thermodynamic_drc.items():
        assert_agrees(result.thermodynamic_drc[name], truth.value, 0.08)
    again = kmcgen.sensitivity(cycle(), **options)
    assert (again.slopes, again.thermodynamic_drc, again.energies) == (
        result.slopes,
        result.thermodynamic_drc,
        result.energies,
    )


def test_molecules_count_once_and_mixed_sites_as_one():
    weights = adsorbate_weights(kmcgen.load("co_oxidation_100"))
    assert {row.min() for name, row in weights.items() if name.startswith("O2")} == {-1}
    model = kmcgen.ModelBuilder("m", None, ["A"])
    model.site_types("top", {"Pd": 0.5}, host="Au")
    model.step("on", "-> A@top + A@top", 1, reverse=("off", 1), shell=1)
    assert {name: row.tolist() for name, row in adsorbate_weights(model.build()).items()} == {"A": [0, -2]}


def test_the_terminal_shows_energies_per_ev(tmp_path):
    kmcgen.save(cycle(), tmp_path / "m.xml")
    before, after = cli("exact", tmp_path / "m.xml", "--all").stdout.split("parameter q")
    assert "eps" in before.split("d ln TOF / dE in 1/eV")[1]
    assert "E_D" not in after


def test_the_diagram_closes_its_cycle_at_the_free_energy_of_reaction(tmp_path):
    kmcgen.run(cycle(), None, {"p_Q": 0.01}, steps=1e5, output=tmp_path / "r.nc")
    panel = kmcgen.plot(tmp_path / "r.nc", "energy_diagram")
    levels = [line.get_segments()[0][0, 1] for line in panel.collections]
    assert levels == pytest.approx(
        [0, 0.5, 0, 0.52, -0.03, 0.47, -0.03, 0.49, -0.06, 0.48, -0.4 + kB * 500 * np.log(0.01)], abs=1e-6
    )

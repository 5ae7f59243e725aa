"""Electrodes, against the closed forms of a Langmuir isotherm and of a Volmer-Heyrovsky cycle."""

import numpy as np
import pytest
from spellings import as_xml, as_zacros
from support import assert_agrees

import kmcgen

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")
KT = 1.3806488e-23 / 1.602176565e-19 * 298
EYRING = 1.3806488e-23 * 298 / 6.62606957e-34
ONE_A_SECOND = 1.602176634 / (2.77**2 * 3**0.5 / 2)  # mA/cm², of an electron from each site
DECADE = 1000 * np.log(10) * KT  # mV


def electrode(volmer=0.55, heyrovsky=None, binding=-0.25, size=12):
    model = kmcgen.ModelBuilder("electrode", kmcgen.Lattice.hexagonal(2.77), size=size)
    model.parameters(T=298, U=0.5, p_H2=1)
    model.adsorbate("H", binding)
    model.reaction("volmer", "H+ + e- -> H@top", barrier=volmer)
    if heyrovsky:
        model.reaction("heyrovsky", "H@top + H+ + e- -> H2(g)", barrier=heyrovsky, transfer=0.4, tof="H2")
    return model


def cycle(potential):
    """The electrons given off by a site in a second."""
    rates = [
        EYRING * np.exp(-(barrier + share * change) / KT)
        for barrier, transfer, change in ((0.6, 0.5, 0.2 + potential), (0.75, 0.4, potential - 0.2))
        for share in (transfer, transfer - 1)
    ]
    return -2 * (rates[0] * rates[2] - rates[1] * rates[3]) / sum(rates)


def tafel_slope(potential):
    return (
        np.sign(cycle(potential))
        * 1000
        * np.log(10)
        * 2e-6
        / np.log(cycle(potential + 1e-6) / cycle(potential - 1e-6))
    )


@pytest.mark.parametrize("barrier", [0.6, 0.2])
def test_a_volmer_step_gives_the_langmuir_peak_and_its_charge(barrier):
    """With the low barrier it is slowed. Student's t with 31 degrees passes 4.5 once in 11,000."""
    program = {"U": "triangle(0.5, 0, 0.1)"}
    result = kmcgen.transient(
        electrode(barrier), time=10, points=40, program=program, rate_error=0.1, replicas=32, workers=1
    )
    assert (result.acceleration is not None) == (barrier < 0.5)
    current, error = np.array([(own.value, own.error) for own in result.current]).T
    potentials = np.array([0.5, *result.programmes["U"]])
    assert potentials[[10, 20, 30]] == pytest.approx([0.25, 0, 0.25])
    truth = -np.diff(1 / (1 + np.exp((potentials - 0.25) / KT))) / 0.25 * ONE_A_SECOND
    assert (
        np.all(np.abs(current - truth) < 4.5 * error + 0.01 * np.abs(truth))
        and error.max() < 0.12 * truth.max()
    )
    charges = current.reshape(2, 20).sum(axis=1) * 0.25 / ONE_A_SECOND
    assert charges == pytest.approx([-1, 1], abs=0.01)
    assert kmcgen.plot(result, "voltammogram").lines[0].get_xdata()[0] == pytest.approx(0.4875)


@pytest.mark.parametrize("potential", [-0.45, -0.08, 0.05])
def test_a_cycle_has_its_current_and_its_tafel_slope(potential, tmp_path):
    model = as_xml(electrode(0.6, 0.75, 0.2), tmp_path / "m.xml")
    solved = kmcgen.exact(model, 2, {"U": potential}, per="nm2")
    assert solved.current.value == pytest.approx(cycle(potential) * ONE_A_SECOND, 1e-5)
    assert solved.tafel_slope.value == pytest.approx(tafel_slope(potential), 1e-4)
    assert solved.observable == "H2" and not solved.selectivity and "U" not in solved.energies
    assert kmcgen.meanfield(model, None, {"U": potential}).tafel_slope.value == pytest.approx(
        solved.tafel_slope.value, 1e-4
    )


def test_the_limits_of_the_tafel_slope_and_the_equilibrium():
    model = electrode(0.5, 0.9, 0.2)
    slopes = [kmcgen.meanfield(model, None, {"U": u, "p_H2": 1e-12}).tafel_slope.value for u in (-0.02, -0.6)]
    assert slopes == pytest.approx([DECADE / 1.4, DECADE / 0.4], 0.01)
    for pressure in (1, 100):  # the law of Nernst
        at = -KT / 2 * np.log(pressure)
        below, above = (
            kmcgen.meanfield(model, None, {"U": at + u, "p_H2": pressure}).current for u in (-1e-5, 1e-5)
        )
        assert below.value < 0 < above.value


def test_a_sweep_has_tafel_slopes_from_single_runs_and_draws_them(tmp_path):
    model = electrode(0.6, 0.75, 0.2, size=6)
    found = kmcgen.sweep(model, {"U": [-0.3, -0.1, 0.1]}, output=tmp_path / "s.nc", workers=1)
    for n, potential in enumerate(found["U"].values):
        for name, truth in (
            ("current", cycle(potential) * ONE_A_SECOND),
            ("tafel_slope", tafel_slope(potential)),
        ):
            own = kmcgen.Estimate(found[name].values[n], found[f"{name}_error"].values[n])
            assert_agrees(own, truth, 0.08 * abs(truth))
    assert len(kmcgen.plot(found, "tafel").texts) == 3 and "V" in kmcgen.plot(found, "current").get_xlabel()
    assert "Tafel" in kmcgen.plot(found, "tafel_slope").get_ylabel()


def test_other_spellings_of_a_step_give_the_same_rates():
    def net(reaction, **options):
        model = kmcgen.ModelBuilder("m", kmcgen.Lattice.hexagonal(2.77))
        model.parameters(T=298, U=0.1, p_H2O=1)
        model.gas("H2", -0.6)
        model.gas("H2O", -2.0)
        model.adsorbate("H", -0.35)
        model.transition_state("TS", -0.3 + 0.6 + 0.3 * -0.05)
        model.reaction("step", reaction, **options)
        rates = kmcgen.meanfield(model, tof="step").step_rates
        return sorted(own.value for own in rates.values())

    rate = EYRING * np.exp(-(0.6 + 0.3 * 0.05) / KT) / (1 + np.exp(-0.05 / KT))
    for reaction, options in [
        ("H+ + e- -> H@top", {"barrier": 0.6, "transfer": 0.3}),
        ("e- + H\N{SUPERSCRIPT PLUS SIGN}(aq) -> H@top", {"transition_state": "TS", "transfer": 0.3}),
        ("H@top -> H+ + e-", {"barrier": 0.6, "transfer": 0.7}),
        ("H@top -> H++e-", {"transition_state": "TS", "transfer": 0.7}),
        ("H2O(g) + e--> H@top + OH-", {"barrier": 0.6, "transfer": 0.3}),
    ]:
        assert net(reaction, **options) == pytest.approx([rate, rate], 1e-5), reaction


@pytest.mark.parametrize("form", ["processes", "zacros"])
def test_any_model_can_be_told_its_electrons(form, tmp_path):
    model = kmcgen.ModelBuilder("plain", kmcgen.Lattice.hexagonal(2.77), ["H"], size=2)
    model.parameters(T=298)
    model.step("on", "-> H@top", 2, reverse=("on_rev", 1))
    model.step("off", "H@top ->", 3)
    model = as_zacros(model, tmp_path / "z") if form == "zacros" else model.build()
    assert kmcgen.exact(model, tof="off").to_dict()["current"] is None
    for electrons in ({"on": 2}, {"on_rev*": -2}, {"on*": 2}):
        counted = kmcgen.exact(model, electrons=electrons, tof="off")
        assert counted.current.value == pytest.approx(-2 * ONE_A_SECOND, 1e-4) and counted.tafel_slope is None
    polarised = kmcgen.ModelBuilder.from_model(model)
    polarised.parameters(U=-KT)
    polarised.electrons("on", 1, transfer=0.25)
    on, back = 2 * np.exp(0.25), np.exp(-0.75)
    found = kmcgen.exact(as_xml(polarised, tmp_path / "p.xml"), tof="e-")
    assert found.current.value == pytest.approx(-3 * on / (on + back + 3) * ONE_A_SECOND, 1e-4)
    assert found.tafel_slope.value == pytest.approx(
        DECADE / (0.25 - (0.25 * on - 0.75 * back) / (on + back + 3)), 1e-3
    )


def test_a_model_without_an_area_has_no_current_and_says_so():
    model = kmcgen.ModelBuilder("chain", kmcgen.Lattice.chain(), ["A", "B"])
    model.step("on", "-> A@top", 1.5)
    model.step("oxidise", "A@top -> B@top", 1.5)
    model.step("off", "B@top ->", 1.5)
    result = kmcgen.exact(model, 2, electrons={"oxidise": -1})
    assert result.current is None and result.tof["e-"].value == pytest.approx(0.5)
    assert "no current density" in result.notes[0]


def test_bad_electrodes_are_refused():
    def built(reaction="H+ + e- -> H@top", potential=True, then=lambda _: None, **options):
        model = kmcgen.ModelBuilder("m", kmcgen.Lattice.hexagonal(2.77))
        model.parameters(T=298, **{"U": 0} if potential else {})
        model.adsorbate("H", -0.2)
        model.reaction("volmer", reaction, **{"barrier": 0.3} | options)
        then(model)
        return model.build()

    for options, words in [
        ({"reaction": "H+ -> H@top"}, r"does not keep its charge: it is \+1 on the left"),
        ({"reaction": "H+ + 2 e- -> H@top"}, "does not keep its charge"),
        ({"reaction": "Na+ + H+ + e- -> H@top"}, "nor one of H"),
        ({"potential": False}, r"test_electrodes.py:\d+: step 'volmer' .*parameters\(U=0\)"),
        ({"barrier": None}, "give its barrier="),
        ({"transfer": 1.5}, "between 0 and 1"),
        ({"reaction": "H@top -> H@top", "shell": 1, "transfer": 0.5}, "moves no electron"),
        ({"tof": "e-"}, "counts its electrons by itself"),
        ({"then": lambda model: model.gas("H2", -6)}, "has taken H2 as 0"),
        ({"then": lambda model: model.electrons("volmer", 1, transfer=0.5)}, "has U already"),
        ({"then": lambda model: model.electrons("tafel", 1)}, "tafel"),
    ]:
        with pytest.raises(kmcgen.KmcgenError, match=words):
            built(**options)
    with pytest.raises(kmcgen.KmcgenError, match="given twice"):
        kmcgen.exact(built(), 2, electrons={"volmer": 1, "volmer_rev": 1})


@pytest.mark.parametrize("has_a_product", [True, False])
def test_a_current_through_a_fast_step_is_controlled_by_the_slow_one(has_a_product):
    model = electrode(0.3, binding=0.1, size=8)
    model.reaction(
        "tafel", "H@top + H@top -> H2(g)", barrier=0.6, shell=1, tof="H2" if has_a_product else None
    )
    solved = kmcgen.meanfield(model, None, {"U": -0.15}, tof="e-")
    found = kmcgen.sensitivity(model, None, {"U": -0.15}, workers=1)
    drc = found.other_tofs["e-"].drc if has_a_product else found.drc
    assert_agrees(drc["tafel"], solved.drc["tafel"].value, 0.1)
    assert_agrees(found.tafel_slope, solved.tafel_slope.value, 50)
    with pytest.raises(kmcgen.KmcgenError, match="is zero in the mean field"):
        kmcgen.meanfield(model, None, {"U": 0})

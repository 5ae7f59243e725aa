"""The sensitivities of a transient, against the master equation and closed forms."""

import numpy as np
import pytest
import tpd_chain
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from spellings import as_zacros
from support import assert_agrees

import kmcgen
from kmcgen.analysis.estimators.course_slopes import Couples

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")
BOLTZMANN = tpd_chain.BOLTZMANN


def assert_follows(curve, truth, largest_error):
    values, errors = np.array([(own.value, own.error) for own in curve]).T
    assert errors.max() < largest_error * np.abs(truth).max()
    assert np.all(np.abs(values - truth) < 4 * errors), (values, errors, truth)


def by_the_master_equation(eps=0.04, ads=1.0, couple=1.0):
    """The TOF of each site on a ring of four."""
    held = np.arange(16)[:, None] >> np.arange(4) & 1
    pairs, rates = held * np.roll(held, -1, axis=1), np.zeros((17, 17))
    for state, site in np.ndindex(16, 4):
        near = held[state, site - 1] + held[state, (site + 1) % 4]
        flip = ads * (np.exp(near * eps / BOLTZMANN / 500) if held[state, site] else 3)
        for rate, gone in (
            (flip, 1 << site),
            (2 * couple * pairs[state, site], 1 << site | 1 << (site + 1) % 4),
        ):
            rates[[state, state ^ gone], state] += np.array([-1, 1]) * rate
    rates[16, :16] = 2 * couple * pairs.mean(axis=1)
    found = solve_ivp(
        lambda _, y: rates @ y, (0, 1.2), np.eye(17)[0], t_eval=np.linspace(0, 1.2, 4), rtol=1e-10, atol=1e-13
    )
    return np.diff(found.y[16]) / 0.4


@pytest.mark.parametrize("kernel", ["list", "field", "graph"])
def test_slopes_and_drcs_match_the_master_equation(kernel, monkeypatch):
    def slope(name, value):
        return (
            by_the_master_equation(**{name: value + 1e-4}) - by_the_master_equation(**{name: value - 1e-4})
        ) / 2e-4

    lattice = kmcgen.Lattice([[2.5, 0], [0, 40]], {"top": (0, 0)})
    if kernel == "graph":
        lattice = lattice.cut((4, 3), periodic="xy")
    else:
        monkeypatch.setenv("KMCGEN_KERNEL", kernel)
    model = kmcgen.ModelBuilder("ring", lattice, ["A"], size=None if kernel == "graph" else (4, 3))
    model.parameters(T=500, eps=0.04, k_ads=3)
    model.step("ads", "-> A@top", "k_ads", reverse=("des", 1))
    model.step("couple", "A@top + A@top ->", 2, tof="P", bep=0, shell=1)
    model.interaction("A@top + A@top", "eps")
    options = {"only": ["ads", "couple", "eps"], "tol": 0.06, "per": "site", "workers": 1}
    result = kmcgen.transient(model, time=1.2, points=3, sensitivities=True, **options)
    assert result.study[0].kernel == kernel and not result.notes
    assert_follows(result.slopes["P"]["eps"], slope("eps", 0.04), 0.2)
    for pair in ("ads", "couple"):
        assert_follows(result.drc["P"][pair], slope(pair, 1) / by_the_master_equation(), 0.15)


def first_order(size=3000):
    model = kmcgen.ModelBuilder("tpd", kmcgen.Lattice.chain(), ["A"], size=size)
    model.parameters(T=300, E=1, nu=1e13, idle=2)
    model.step("des", "A@top ->", kmcgen.arrhenius("E", "nu"), tof="gas")
    model.initial_coverage({"A@top": 1})
    return model


def redhead(energy, heating_rate=5):
    return brentq(
        lambda T: energy / BOLTZMANN / T**2 - 1e13 / heating_rate * np.exp(-energy / BOLTZMANN / T), 200, 900
    )


@pytest.mark.parametrize("meanfield", [False, True])
def test_a_peak_and_its_shift_are_redheads(meanfield):
    options = {"meanfield": True} if meanfield else {"rate_error": 0.1, "workers": 1}
    result = kmcgen.transient(
        first_order(), time=24, points=24, program={"T": "300+5*t"}, sensitivities=True, **options
    )
    (peak,) = result.peaks["gas"]
    assert_agrees(peak.temperature, redhead(1), 0.5)
    assert_agrees(peak.shifts["E"], (redhead(1.001) - redhead(0.999)) / 0.002, 30)
    assert list(peak.shifts) == ["E"] and result.slopes["gas"]["idle"][3] == kmcgen.Estimate(0, 0)
    # For a first order, the DRC is 1 less the exposure, which is -ln of the coverage.
    held = np.array([1, *(own.value for own in result.coverage["A@top"])])[:18]
    expected = np.diff(held * np.log(held)) / np.diff(held)
    for own, drc in zip(result.drc["gas"]["des"], expected, strict=False):
        assert abs(own.value - drc) < 4 * own.error + 0.03 * (not meanfield) * max(1, abs(drc)) + 1e-3


def test_nothing_made_has_no_drc_and_no_peak():
    model = first_order(50)
    model.initial_coverage({"A@top": 0})
    options = {"program": {"T": "300+5*t"}, "rate_error": 0.5, "workers": 1}
    result = kmcgen.transient(model, time=4, points=3, sensitivities=True, **options)
    assert result.peaks == {"gas": ()} and result.to_dict()["drc"]["gas"]["des"][0] == {
        "value": None,
        "error": None,
    }
    assert result.slopes["gas"]["E"][0].value == 0


def test_a_zacros_folder_has_them(tmp_path):
    model = kmcgen.ModelBuilder("plain", kmcgen.Lattice.square(3), ["A"], size=8)
    model.parameters(T=400)
    model.step("ads", "-> A@top", 2, reverse=("des", 1))
    folder = as_zacros(model, tmp_path / "z")
    result = kmcgen.transient(folder, time=1, points=2, tof="des", sensitivities=True, tol=0.1, workers=1)

    def mean_coverage(k):
        return 2 / 3 * (1 + np.diff(np.exp(-3 * k * np.array([0, 0.5, 1]))) / (1.5 * k))

    assert_follows(result.drc["des"]["ads"], 1 + np.log(mean_coverage(1.001) / mean_coverage(1)) / 1e-3, 0.2)


def test_the_third_order_is_taken_out():
    signs = np.tile([[1.0, 1], [1, -1], [-1, 1], [-1, -1]], (4, 1))
    is_doubled = np.arange(16) >= 12
    changes = 0.3 * signs * (1 + is_doubled[:, None])
    slopes, third = Couples(signs, is_doubled).slopes(np.sinh(changes @ [1, 0.5])[:, None])
    assert slopes.value[:, 0] / 0.3 == pytest.approx([1, 0.5], rel=0.003) and third.value.min() > 0.005


def test_they_are_added_to_a_file_and_come_back_from_it(tmp_path, tasks_run):
    def transient(**options):
        options |= {"program": {"T": "330+5*t"}, "rate_error": 0.3, "output": tmp_path / "t.nc", "workers": 1}
        return kmcgen.transient(first_order(300), time=16, points=8, **options)

    plain, count = transient(), len(tasks_run)
    found = transient(sensitivities=True, tol=0.2)
    assert found.tof == plain.tof and len(set(tasks_run)) == len(tasks_run) > count
    count = len(tasks_run)
    assert transient(sensitivities=True, tol=0.3).to_dict() == found.to_dict() and len(tasks_run) == count
    stored = kmcgen.open_results(tmp_path / "t.nc")
    assert stored["tof_slope"].sel(observable="gas", parameter="E")[2] == found.slopes["gas"]["E"][2].value
    assert kmcgen.plot(stored, "slopes").lines[0].get_label() == "E"
    assert kmcgen.plot(found, "drc").get_xlabel() == "$T$ / K"


def test_what_cannot_have_them_is_refused_or_named(tasks_run):
    for options, words in [
        ({"only": "E"}, "--only is for --sensitivities"),
        ({"tol": 0.1}, "--tol is for --sensitivities"),
        ({"sensitivities": True, "only": "F*"}, "F"),
        ({"sensitivities": True, "only": "idle"}, "no rate depends on idle"),
        ({"sensitivities": True, "only": "T", "program": {"T": "300+t"}}, "a programme sets or reads"),
    ]:
        with pytest.raises(kmcgen.KmcgenError, match=words):
            kmcgen.transient(first_order(), time=1, workers=1, **options)
    assert not tasks_run
    short = kmcgen.transient(
        first_order(), parameters={"T": 400}, time=1, sensitivities=True, max_steps=1e5, workers=1
    )
    assert short.complete and not short.slopes and "raise --max-steps" in short.notes[-1]


@pytest.mark.slow
def test_the_slopes_of_a_slowed_spectrum():
    result = kmcgen.transient(tpd_chain.model(), **tpd_chain.RUN, sensitivities=True)
    for name in ("E_des", "eps"):
        assert_follows(result.slopes["CO"][name][:22], tpd_chain.slopes(name)[:22], 0.07)

"""Slowed transients against limits that are known exactly."""

import math

import numpy as np
import pytest
import tpd_chain
from spellings import as_zacros
from support import assert_agrees

import kmcgen
from kmcgen.analysis.estimators.courses import BiasOfCurves, Level, is_running_away, slowing_bias

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")


def misses(curve, truth, largest_error):
    """In errors, which must be under this share of the curve's height."""
    values, errors = np.array([(own.value, own.error) for own in curve]).T
    assert errors.max() < largest_error * np.abs(truth).max()
    return np.abs(values - truth) / (errors + 1e-12)


def test_a_tpd_with_real_hops_is_slowed_unasked_and_has_the_exact_spectrum():
    result = kmcgen.transient(tpd_chain.model(500), **tpd_chain.RUN, workers=1)
    assert "is stiff" in result.notes[0] and result.acceleration.within_bound
    assert list(result.acceleration.factors) == ["hop"] and len(result.acceleration.separations) >= 3
    assert misses(result.tof["CO"], tpd_chain.spectrum(), 0.06).max() < 4
    assert misses(result.coverage["CO@top"], tpd_chain.coverage(np.array(result.times)), 0.02).max() < 4


def test_too_few_steps_leave_a_bias_that_is_in_the_errors():
    options = {"accelerate": True, "replicas": 32, "max_steps": 2.5e7, "workers": 1}
    result = kmcgen.transient(tpd_chain.model(), **tpd_chain.RUN, **options)
    assert result.acceleration.separations == (20, 80) and not result.acceleration.within_bound
    assert "raise --max-steps" in result.notes[-1]
    off = np.abs([own.value for own in result.tof["CO"]] - tpd_chain.spectrum())
    assert off.max() > 0.035 * tpd_chain.spectrum().max()  # four times the noise
    assert misses(result.tof["CO"], tpd_chain.spectrum(), 0.1).max() < 4


def test_without_slowing_a_stiff_transient_says_why_it_gets_nowhere():
    with (
        pytest.warns(kmcgen.KmcgenWarning, match="went to fast"),
        pytest.raises(kmcgen.KmcgenError, match="spent"),
    ):
        kmcgen.transient(
            tpd_chain.model(), **tpd_chain.RUN, accelerate=False, replicas=2, max_steps=4e6, workers=1
        )


def exchange(size=400, lattice=None):
    """Adsorption and desorption are fast, and a slow step takes the adsorbate away."""
    model = kmcgen.ModelBuilder("exchange", lattice or kmcgen.Lattice.square(), ["A"], size=size)
    model.parameters(p=1, k=1e9, T=300)
    model.step("ads", "-> A@top", "k*p", reverse=("des", "k"), tof="uptake")
    model.step("react", "A@top ->", 0.5, tof="P")
    return model


def test_a_fast_pair_keeps_its_net_flow_and_its_gross_rate_through_a_jump():
    program = {"p": "1+3*pulse(0.9, 1)"}
    result = kmcgen.transient(exchange(20), time=2, points=4, program=program, tof="des", workers=1)
    assert set(result.acceleration.factors) == {"ads"}
    held = np.array([0.5, 0.8, 0.8, 0.5])
    mean = np.array([0.5, 0.56, 0.8, 0.74])
    assert misses(result.coverage["A@top"], held, 0.02).max() < 4
    assert misses(result.tof["P"], 0.5 * mean, 0.01).max() < 4
    assert misses(result.tof["des"], 1e9 * mean, 0.01).max() < 4
    assert misses(result.tof["uptake"], 0.5 * mean + np.diff(held, prepend=0) / 0.5, 0.04).max() < 4


def test_a_small_net_flow_through_fast_pairs_alone_is_not_slowed_away():
    """Every step is within 3% of its equilibrium."""
    model = kmcgen.ModelBuilder("leak", kmcgen.Lattice.square(), ["A"], size=4)
    model.step("in", "-> A@top", 1.06e4, reverse=("back", 1e4))
    model.step("out", "A@top ->", 1e4, reverse=("return", 1e4), tof="P")
    result = kmcgen.transient(model, time=1, points=2, accelerate=True, replicas=8, workers=1)
    assert_agrees(result.tof["P"][1], 1e4 * 600 / 40_600, 15)


@pytest.mark.parametrize("form", ["alloy", "slab", "zacros"])
def test_slowing_on_other_kinds_of_surface(form, tmp_path):
    from ase.build import fcc100

    lattice = kmcgen.Lattice.from_atoms(fcc100("Pd", (6, 6, 2), vacuum=6)) if form == "slab" else None
    model, site = kmcgen.ModelBuilder(form, lattice, ["A"], size=None if lattice else 6), "top"
    if form == "alloy":
        model.site_types("top", {"Pd": 0.5}, host="Au")
        site = "Pd"
    model.parameters(T=300)
    model.step("des", f"A@{site} ->", 1, tof="gas")
    model.step("hop", "A@top -> A@top", 1e9, shell=1)
    model = as_zacros(model, tmp_path / "z") if form == "zacros" else model
    result = kmcgen.transient(model, time=2, points=4, cover={"A@top": 0.5}, tof="des", replicas=8, workers=1)
    leaving = 0.5 if form == "alloy" else 1
    sites = 36 if form == "slab" else 1
    truth = -np.diff(0.5 * sites * np.exp(-leaving * np.linspace(0, 2, 5))) / 0.5
    assert result.acceleration.factors and misses(result.tof["des"], truth, 0.2).max() < 4.5


def test_a_slowed_transient_resumes_to_the_same_numbers(stop_after, monkeypatch, tmp_path):
    def transient(**options):
        options |= {"accelerate": True, "replicas": 3, "workers": 1, "wall": 1000}
        return kmcgen.transient(
            exchange(6), time=1, points=8, program={"p": "1+t"}, rate_error=0.1, **options
        )

    stop_after(math.inf)
    in_one_piece = transient()
    monkeypatch.setattr("kmcgen.analysis.sampling.ensemble._SHORTEST_PART", 2000)
    stop_after(14)
    cut = transient(output=tmp_path / "t.nc")
    assert not cut.complete and "stopped early" in cut.notes[0] and cut.kmc_steps < in_one_piece.kmc_steps
    stop_after(math.inf)
    whole = transient(output=tmp_path / "t.nc")
    assert whole.coverage == in_one_piece.coverage and whole.acceleration == in_one_piece.acceleration
    assert transient(output=tmp_path / "t.nc") == whole


def test_a_bias_that_does_not_fall_is_not_taken_for_one_that_does():
    def levels(*biases):
        noise = np.random.default_rng(1).normal(0, 1e-3, (3, 16, 10, 2))
        return noise + 1 + np.reshape(biases, (3, 1, 1, 1))

    falling, steady = levels(0.04, 0.02, 0.01), levels(0.5, 0.5, 0.2)
    assert BiasOfCurves.of(falling, 1).is_within(0.02) and not BiasOfCurves.of(falling, 1).is_within(0.005)
    falling, steady = (list(map(Level.of, own)) for own in (falling, steady))
    assert slowing_bias(falling) == pytest.approx(0.01, abs=1e-3) and slowing_bias(steady).min() > 0.29
    assert is_running_away(steady, 0.02) and not is_running_away(falling, 0.02)


def test_the_error_of_a_noiseless_curve_is_that_of_its_stairs():
    """The rate of a step that changes nothing has no noise at all."""
    model = kmcgen.ModelBuilder("source", kmcgen.Lattice.chain(), ["A", "B"], size=4000)
    model.parameters(k=1)
    model.step("turn", "A@top -> B@top", "k", reverse=("back", "k"))
    model.step("there", "A@top -> B@top", "k*1", tof="P")
    model.step("again", "B@top -> A@top", "1*k", tof="P")
    options = {"program": {"k": "exp(3*t)"}, "cover": {"A@top": 1}, "replicas": 2, "workers": 1}
    result = kmcgen.transient(model, time=1, points=4, rate_error=0.2, **options)
    off = misses(result.tof["P"], np.diff(np.exp(3 * np.linspace(0, 1, 5))) * 4 / 3, 0.03)
    assert 0.5 < off.max() < 1.5


@pytest.mark.slow
def test_the_intervals_of_a_slowed_spectrum_hold():
    runs = [kmcgen.transient(tpd_chain.model(400), seed=seed, **tpd_chain.RUN) for seed in range(100, 120)]
    held = np.array([misses(run.tof["CO"], tpd_chain.spectrum(), 0.1)[:21] < 1.96 for run in runs])
    assert 0.9 < held.mean() < 0.995

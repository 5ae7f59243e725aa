"""Error bars on large lattices with exact answers. benchmarks/calibration.py does this at length."""

import json

import numpy as np
import pytest
from scipy.stats import chi2
from support import CASES, REFERENCE, assert_agrees

import kmcgen

MONOMERS, COALESCENCE, _, ORDERING = json.loads((REFERENCE / "slow_modes.json").read_text())


def analyse(case, seed, **options):
    return kmcgen.sensitivity(CASES / case["model"], case["size"], case["set"], seed, workers=1, **options)


def assert_calibrated(estimates, truth):
    """Both tests have p = 1e-4 on each side; the mean may be off by 0.6 errors besides."""
    misses = np.array([(estimate.value - truth) / estimate.error for estimate in estimates])
    assert abs(misses.mean()) < 0.6 + 3.7 / np.sqrt(len(misses))
    assert chi2.ppf(1e-4, len(misses)) < np.sum(misses**2) < chi2.isf(1e-4, len(misses))


@pytest.mark.parametrize(
    ("case", "parameter", "tol"),
    [
        (COALESCENCE, "k_in", 0.1),
        pytest.param(COALESCENCE, "k_in", 1e-3, marks=pytest.mark.slow),
        pytest.param(ORDERING, "k_des", 1e-3, marks=pytest.mark.slow),
    ],
    ids=["converged", "budget spent", "ordering"],
)
def test_intervals_hold_on_large_lattices(case, parameter, tol):
    results = [analyse(case, seed, tol=tol, max_steps=1.6e7) for seed in range(12)]
    assert_calibrated([result.parameters[parameter] for result in results], case["parameters"][parameter])
    assert_calibrated([result.tof["product"] for result in results], case["tof"])
    assert sum(result.converged for result in results) >= (10 if tol == 0.1 else 0)


@pytest.mark.slow
def test_the_control_variate_on_the_tof():
    """The rates of steps have no control variate, and here the TOF is the rate of one step."""
    truth = kmcgen.exact("ruo2_600K", 2, {"p_CO": 1}, tof="COcus_Ocus").tof["COcus_Ocus"].value
    results = [
        kmcgen.sensitivity("ruo2_600K", 2, {"p_CO": 1}, seed, tof="COcus_Ocus", max_steps=4e6, workers=1)
        for seed in range(16)
    ]
    assert_calibrated([result.tof["COcus_Ocus"] for result in results], truth)
    assert np.median([r.step_rates["COcus_Ocus"].error / r.tof["COcus_Ocus"].error for r in results]) > 1.5


def test_a_run_that_is_short_against_the_tofs_memory():
    result = kmcgen.sensitivity("ruo2_600K", 20, {"p_CO": 1.8}, max_steps=1.6e7, tol=1, workers=1)
    assert result.verdict in ("not stationary", "replicas disagree")


@pytest.mark.slow
def test_a_fast_step_with_a_mild_effect():
    result = analyse(MONOMERS, 1, max_steps=5e8)
    assert result.parameters["k_swap"].method == "differences"
    for name, truth in MONOMERS["parameters"].items():
        assert_agrees(result.parameters[name], truth, 0.1 if name == "k_swap" else 0.3)

"""Choosing windows and mixing in differences, on scans whose truth is known by construction."""

from dataclasses import replace

import numpy as np
import pytest
from support import langmuir

from kmcgen.analysis.estimators.gradient import Gradient, Origin
from kmcgen.analysis.estimators.sensitivities import Derivatives
from kmcgen.analysis.estimators.windows import Scan, read_scan
from kmcgen.analysis.results import WindowScan
from kmcgen.analysis.settings import Settings
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate, Sampled

WINDOWS = 2.0 ** np.arange(10, 18)


def deviations(error, *shape):
    """Of 48 batches. As in a real scan, each doubling of the window adds as much noise again."""
    steps = np.random.default_rng(0).normal(size=(4, 12, len(WINDOWS), *shape))
    steps = (steps - steps.mean(axis=(0, 1))) / steps.std(axis=(0, 1))
    sizes = np.sqrt(np.diff(WINDOWS, prepend=0) / WINDOWS[0] * 47) * error
    return (steps * sizes[:, None]).cumsum(axis=2)


def read(curve, error=1e-3, tol=0, slow_steps=1e9, unseen=0):
    scan = Scan.of(Sampled(np.asarray(curve, dtype=float)[:, None], deviations(error, 1)))
    return read_scan(
        replace(scan, unseen=scan.unseen + np.reshape(unseen, (-1, 1))), tol, WINDOWS / slow_steps
    )


def test_spare_precision_is_spent_on_the_window():
    assert read(np.ones(8)).levels[0] == 0
    assert read(np.ones(8), tol=0.1).levels[0] == 4
    assert 0 < read(np.ones(8), error=0.015, tol=0.1).errors[0] <= 0.1 / 3
    assert read(np.ones(8), tol=0.1, slow_steps=500).levels[0] == 1


def test_a_drift_is_followed_to_its_end():
    reading = read(1 - np.exp(-WINDOWS / 3000))
    assert abs(reading.values[0] - 1) < reading.errors[0] < 0.02
    assert not reading.still_rising[0]


@pytest.mark.parametrize("error", [1e-4, 1e-3, 3e-3])
def test_the_error_covers_a_diffusive_tail(error):
    reading = read(1 - 0.3 * np.sqrt(WINDOWS[0] / WINDOWS), error)
    assert abs(reading.values[0] - 1) < 2.5 * reading.errors[0]


def test_a_drift_without_end_has_no_plateau():
    assert read(np.arange(8) / 10).still_rising[0] > 0.1


def test_what_the_features_suggest_lengthens_the_window_and_widens_the_error():
    unseen = 0.2 * np.sqrt(WINDOWS[0] / WINDOWS)
    reading = read(np.ones(8), error=0.01, unseen=unseen)
    assert reading.levels[0] >= 3
    assert reading.errors[0] > unseen[reading.levels[0]]


def test_one_measured_direction_mends_those_that_shared_its_noise():
    """Directions 0 and 1 add up to 1 without noise, and are both off by 0.5."""
    noise = deviations(0.5, 2)[..., [0, 0, 1]] * [1, -1, 0.01]
    scan = Sampled(np.tile([0.7, 0.3, 2.0], (8, 1)), noise)
    before = Gradient(
        scan, (Origin("a"),) * 3, np.ones(3), np.zeros((8, 3)), np.zeros((0, 8, 3)), tuple(WINDOWS)
    )
    after = before.given(np.array([1.0, 0, 0]), 0.2, Origin("b", variance=0.01**2))
    assert after.along(np.array([1.0, 0, 0])) == pytest.approx((0.2, 0.01))
    assert after.along(np.array([0, 1.0, 0])) == pytest.approx((0.8, 0.01))
    assert after.along(np.array([1.0, 1, 0])) == pytest.approx((1, 0), abs=1e-9)
    assert after.along(np.array([0, 0, 1.0])) == pytest.approx((2, 0.005), abs=0.002)
    assert [origin.method for origin in after.origins_of(np.array([2.0, 0, 0]))] == ["b"]


def test_a_value_without_a_plateau_says_so():
    conditions = Conditions.of(langmuir(), None, {})
    steps = len(conditions.directions)
    drifting = Sampled(np.outer(np.arange(8) / 10, np.ones(steps)), np.zeros((2, 2, 8, steps)))
    origins = (Origin("regression", variance=1e-8, windowed=True),) * steps
    windows = tuple(2**n for n in range(8))
    gradient = Gradient(
        drifting, origins, np.ones(steps), np.zeros((8, steps)), np.zeros((0, 8, steps)), windows
    )
    tof = Sampled(np.ones(1), np.zeros((2, 2, 1)))
    found = Derivatives(
        conditions, Settings(), 0, {0: gradient}, tof, {}, Estimate(1, 0), None, WindowScan(), {}
    )
    assert found.sensitivity(np.eye(steps)[0]).verdict == "no plateau"

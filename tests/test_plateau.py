"""Choosing windows, on scans whose truth is known by construction."""

import numpy as np
import pytest
from support import langmuir

from kmcgen import Verdict
from kmcgen.analysis.estimators.gradient import Gradient, Origin, read_plateaus
from kmcgen.analysis.settings import Settings
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Sampled

WINDOWS = tuple(2**level for level in range(10, 18))


def read(curve, partner_noise=0.01):
    """Step 0 follows the curve, and step 2 the opposite, so that their sum stays the same."""
    increments = np.random.default_rng(0).normal(size=(4, 12, len(WINDOWS), 4))
    deviations = (increments - increments.mean(axis=(0, 1))).cumsum(axis=2) * [
        0.01,
        0.01,
        partner_noise,
        0.01,
    ]
    scan = Sampled(np.outer(curve, [1, 0, -1, 0]), deviations)
    base = Gradient(scan.at(0), (Origin("bound"),) * 4, np.ones(4))
    conditions = Conditions.of(langmuir(), None, {})
    return read_plateaus(
        conditions, base, scan, WINDOWS, method="m", events=np.full(4, 1e6), settings=Settings()
    )


def test_a_flat_scan_takes_the_shortest_window():
    assert read(np.ones(8)).origins[0] == Origin("m", WINDOWS[0])


def test_a_drift_is_followed_to_its_end():
    gradient = read(1 - np.exp(-np.array(WINDOWS) / 3000))
    value, error = gradient.along(np.eye(4)[0])
    assert abs(value - 1) < error < 0.02
    assert gradient.origins[0].trouble == Verdict.CONVERGED


def test_a_drift_without_end_has_no_plateau():
    assert read(np.arange(8) / 10).origins[0].trouble == Verdict.NO_PLATEAU


def test_a_drift_that_noise_hides_still_widens_the_error():
    gradient = read(np.minimum(np.arange(8), 2) / 10, partner_noise=1)
    assert gradient.origins[2].window == WINDOWS[0]
    assert sum(origin.variance for origin in gradient.origins[2:]) == pytest.approx(0.2**2)

"""Reading a plateau off estimates at ever longer windows M."""

import numpy as np

from kmcgen.analysis.results import WindowScan
from kmcgen.arrays import Floats
from kmcgen.runtime.statistics import Estimate, Sampled, standard_error

_NEAR_SIGMAS = 3.0  # for the next two windows: a false alarm for one step in a hundred
_FAR_SIGMAS = 4.0  # many far windows are compared, so each of them needs stronger evidence
# Where a drift is beyond doubt, it is taken to go on for as long as there is any sign of it.
_PROOF_SIGMAS = 6.0  # which noise never reaches
_SIGMAS_ONCE_PROVEN = 2.2  # a one-sided 1.5%
_ROUNDING = 1e-10  # relative; sums of 1e9 terms agree no better


def drifting(scan: Sampled, slack: Floats | float = 0.0, *, rises_anyway: bool = False) -> np.ndarray:
    """For (window, quantity): does a longer window differ by more than noise and `slack`?

    All windows come from one trajectory, so the noise is that of their difference. A scan that
    starts at M = 1 `rises_anyway`, so its drift is no sign of a slow mode.
    """
    slack = np.broadcast_to(slack, scan.value.shape) + _ROUNDING * np.abs(scan.value)
    evidence = np.zeros((len(scan.value), *scan.value.shape))  # (window, windows ahead, quantity)
    for level in range(len(scan.value) - 1):
        gaps = np.abs(scan.value[level + 1 :] - scan.value[level])
        noise = standard_error(scan.deviations[:, :, level + 1 :] - scan.deviations[:, :, [level]])
        with np.errstate(divide="ignore", invalid="ignore"):
            evidence[level, : len(gaps)] = np.where(gaps > slack[level], gaps / noise, 0)
    sigmas = np.where(np.arange(len(evidence)) < 2, _NEAR_SIGMAS, _FAR_SIGMAS)[:, None]
    proven = np.any(evidence > _PROOF_SIGMAS, axis=(0, 1)) & (not rises_anyway)
    return np.any(evidence > np.where(proven, _SIGMAS_ONCE_PROVEN, sigmas), axis=1)


def plateau_level(moves: np.ndarray) -> int | None:
    """The level to report, or None if no longer window is left to confirm one.

    Where a drift was seen, the first level that passes may still hide a bias of the size of its
    error, so the next one is taken.
    """
    first = int(np.argmin(moves))
    if first >= len(moves) - 1:
        return None
    return first + 1 if first else 0


def remaining_drift(scan: Sampled) -> float:
    """The drift beyond the last window, as one standard error.

    Two standard errors allow for the latest rise once more, less as far as the curve has flattened.
    """
    span = min(2, max(len(scan.value) - 1, 1))
    steps = scan.linear(lambda values: values[..., span:] - values[..., :-span])
    rises = np.sqrt(np.fmax(steps.value**2 - steps.error**2, 0))
    return float(rises[-1] ** 2 / rises.max() / 2) if rises.any() else 0.0


def window_scan(windows: tuple[int, ...], scan: Sampled) -> WindowScan:
    return WindowScan(windows, tuple(map(Estimate.of, scan.value, scan.error)))

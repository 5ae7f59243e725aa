"""Choosing the window M at which to read an estimate, and what truncating there may have cost.

A short window is precise, but cuts slow responses off. That a longer, noisier window does not
contradict it proves little. So the precision that the tolerance does not need is spent on length.
"""

from dataclasses import dataclass

import numpy as np

from kmcgen.analysis.results import WindowScan
from kmcgen.common.arrays import Counts, Floats
from kmcgen.runtime.statistics import Estimate, Sampled, standard_error

_CONTRADICTION = 3.5  # standard errors; noise alone does this to one pair of steps in about fifty
_ROUNDING = 1e-9  # relative; sums of 1e9 terms agree no better
_SPARE = 1 / 3  # of the tolerance may go to a longer window, so that sums of values still meet it
_NEARLY_FREE = 1.3  # times the least error; one doubling of a window that is too long already costs 1.41
_MOST_DOUBLINGS = 4  # for that purpose; they cost a factor of four in the error at most
_OUTLASTED = 4  # correlation times; a window of so many cuts off 2% of a mode
_ONE_GROUP = np.zeros(1, dtype=int)


@dataclass(frozen=True)
class Scan:
    """Some quantities at ever longer windows. All arrays end in (window, quantity)."""

    sampled: Sampled
    noise: Floats  # (source, ...): errors that are independent of the batches
    floor: Floats  # (quantity): a variance that is the same at every window
    unseen: Floats  # the truncation that the features suggest is left

    @staticmethod
    def of(sampled: Sampled) -> "Scan":
        shape = sampled.value.shape
        return Scan(sampled, np.zeros((0, *shape)), np.zeros(shape[1]), np.zeros(shape))

    def gaps(self) -> tuple[Floats, Floats]:
        """Between any two windows, with their errors. Both come from one run, so much noise cancels."""

        def between(values: Floats) -> Floats:
            return values[..., None, :, :] - values[..., :, None, :]

        variance = standard_error(between(self.sampled.deviations)) ** 2 + self.floor
        errors = np.sqrt(variance + np.sum(between(self.noise) ** 2, axis=0))
        return np.abs(between(self.sampled.value)), errors + _ROUNDING * (1 + np.abs(self.sampled.value))


def _first_levels(gaps: Floats, errors: Floats, starts: Counts, slack: Floats | float = 0.0) -> Counts:
    """By group of quantities: the shortest window that no longer one contradicts."""
    differs = np.logical_or.reduceat((gaps > _CONTRADICTION * errors) & (gaps > slack), starts, axis=-1)
    return np.asarray(np.triu(np.moveaxis(differs, -1, 0)).any(axis=-1).argmin(axis=-1))


def plateau_level(sampled: Sampled, slack: float = 0.0) -> int | None:
    """Of one quantity, or None if no longer window is left to confirm one. `slack` is relative.

    After a rise, the first window that passes may still be short by its error, so the next is taken.
    """
    scan = Scan.of(sampled.linear(lambda values: values[..., None]))
    first = int(_first_levels(*scan.gaps(), _ONE_GROUP, slack * np.abs(scan.sampled.value)[:, None])[0])
    return None if first >= len(sampled.value) - 1 else first + 1 if first else 0


@dataclass(frozen=True)
class Reading:
    """By quantity."""

    levels: Counts
    values: Floats
    errors: Floats
    still_rising: Floats  # at the longest window, if there is no plateau; else zeros


def _chosen_levels(worst: Floats, first: Counts, tol: float, is_short: np.ndarray) -> Counts:
    """By group, from the largest errors (window, group). Only a window that `is_short` is lengthened."""
    last, groups = len(worst) - 1, np.arange(len(first))
    is_allowed = np.arange(last + 1)[:, None] >= first
    best = np.maximum(np.where(is_allowed, worst, np.inf).argmin(axis=0), first)

    def lengthened(levels: Counts, longest: Counts | int, largest_error: Floats | float) -> Counts:
        for _ in range(last):
            is_affordable = worst[np.minimum(levels + 1, last), groups] <= largest_error
            levels = levels + ((levels < longest) & is_short[levels] & is_affordable)
        return levels

    # Where slow modes make the noise, it hardly grows with the window, and length comes almost free.
    levels = lengthened(best, last, _NEARLY_FREE * worst[best, groups])
    return lengthened(levels, np.minimum(last, best + _MOST_DOUBLINGS), _SPARE * tol)


def read_scan(
    scan: Scan, tol: float, windows_to_slowest_mode: Floats, starts: Counts = _ONE_GROUP
) -> Reading:
    """One window for each group of quantities. With a `tol` of 0, that with the least error.

    The groups follow one another, and begin at `starts`.
    """
    values, (gaps, gap_errors) = scan.sampled.value, scan.gaps()
    last, quantities = len(values) - 1, np.arange(values.shape[1])
    levels, group = np.arange(last + 1), np.searchsorted(starts, quantities, "right") - 1
    # If a tail falls as 1/sqrt(M), as diffusion's does, its rise over the last two doublings is what
    # is still to come. Two standard errors allow for that.
    earlier = np.maximum(levels - 2, 0)
    rise = np.sqrt(np.fmax(gaps[earlier, levels] ** 2 - (2 * gap_errors[earlier, levels]) ** 2, 0))
    variance = scan.sampled.error**2 + np.sum(scan.noise**2, axis=0) + scan.floor
    errors = np.sqrt(variance + scan.unseen**2 + (rise / 2) ** 2)

    first = _first_levels(gaps, gap_errors, starts)
    # One scale for all windows, or a window would be chosen for having come out large.
    relative = np.nan_to_num(errors / np.fmax(1, np.abs(values[first[group], quantities])), nan=np.inf)
    worst = np.maximum.reduceat(relative, starts, axis=1)
    chosen = _chosen_levels(worst, first, tol, windows_to_slowest_mode < _OUTLASTED)[group]
    return Reading(
        chosen, values[chosen, quantities], errors[chosen, quantities], rise[last] * (first == last)[group]
    )


def window_scan(windows: tuple[int, ...], scan: Sampled) -> WindowScan:
    return WindowScan(windows, tuple(map(Estimate.of, scan.value, scan.error)))

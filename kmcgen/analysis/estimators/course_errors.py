"""The errors of a transient that no scatter of replicas shows: missed events, and the stairs of the rates."""

import numpy as np

from kmcgen.analysis.sampling.schedule import Staircase, books_along
from kmcgen.analysis.sampling.time_course import SUMS, stretches
from kmcgen.common.arrays import Arrays, Floats
from kmcgen.model.pairs import pair_signs
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.missed_events import missed_events, missed_products


def missed_tofs(conditions: Conditions, staircase: Staircase, batches: list[Arrays]) -> Floats:
    """(interval, TOF). A molecule that was missed at any earlier time might have left within a stretch."""
    stretch_of, began = stretches(len(staircase.intervals)), 0.0
    so_far = {name: np.array([batch[f"{name}_so_far"] for batch in batches]) for name in SUMS}
    missed = []
    for number in range(stretch_of[-1] + 1):
        intervals = np.flatnonzero(stretch_of == number).tolist()
        sums = {name: own[:, number, None] for name, own in so_far.items()}
        ended = staircase.intervals[intervals[-1]][-1].end
        at_each = (staircase.at(conditions, own) for own in staircase.extremes(intervals))
        events = np.max([missed_events(own, sums, horizon=ended) for own in at_each], axis=0)
        missed.append(
            missed_products(conditions, events) / (len(batches) * conditions.cells * (ended - began))
        )
        began = ended
    return np.array(missed)[stretch_of]


def _leads(conditions: Conditions, staircase: Staircase, done: int) -> Floats:
    """By how many seconds a reversible step may be ahead of its true course, at the end of each interval.

    A step that relaxes at the rate r lags a smooth programme by 1/r. On stairs of length h it has, in their
    middle, a lag of h / (2 sinh(r h / 2)).
    """
    books_at, signs = books_along(conditions, staircase.names), pair_signs(conditions.model)
    reversible, leads = np.abs(signs[:, (signs < 0).any(axis=0)]), np.zeros(done)
    for number, stairs in enumerate(staircase.intervals[:done] if reversible.size else ()):
        if len(stairs) > 1:
            half = stairs[-1].end - stairs[-2].end
            x = np.clip(books_at(stairs[-1].values).fastest_rates @ reversible * half, 1e-4, 1e100)
            leads[number] = half * np.max(1 / x - 2 * np.exp(-x) / -np.expm1(-2 * x))
    return leads


def staircase_errors(conditions: Conditions, staircase: Staircase, curves: Floats) -> Floats:
    """Of the curves (interval, TOF and then coverage), because the rates change in steps."""
    done, n_tofs = len(curves), len(conditions.model.tof_names)
    tofs, coverages = curves[:, :n_tofs], curves[:, n_tofs:]
    shares, lengths = (
        np.array(staircase.errors[:done])[:, None],
        np.diff(staircase.ends, prepend=0)[:done, None],
    )
    leads = _leads(conditions, staircase, done)[:, None] if staircase.names else 0
    of_tofs = np.hypot(shares * tofs, np.diff(leads * tofs, axis=0, prepend=0) / lengths)
    changes = np.abs(np.diff(coverages, axis=0, prepend=coverages[:1]))
    # What a wrong rate has done to a coverage stays, as far as there is anything left to be wrong of.
    gathered = np.fmin(
        np.cumsum(shares * changes, axis=0), shares.max() * np.fmin(coverages, 1 - coverages) * 3
    )
    return np.hstack([of_tofs, np.hypot(gathered, leads * changes / lengths)])

"""Telling a poisoned surface from one that is only slow, and saying what holds it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from kmcgen.analysis.drivers.history import History
from kmcgen.analysis.estimators import lifetime
from kmcgen.analysis.products import nil_tof, watched_tofs
from kmcgen.analysis.results import RESOLVED, SteadyState, Verdict, judged
from kmcgen.common.arrays import Floats
from kmcgen.model.observables import tof_weights
from kmcgen.runtime.averages import Poisoning, sampled_tofs
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate, Sums

Result = TypeVar("Result", bound=SteadyState)

_FREE = 0.1  # of the sites of a type; a surface with more left is slow, and not blocked
_FALLEN = 1e-2  # of its best; a TOF that was never far above nil has not stopped


@dataclass(frozen=True)
class Yield:
    """What the late part of a run shows of its TOFs. Each replica counts alone, as one may be active."""

    limits: Floats  # by TOF, from above
    is_silent: np.ndarray  # by TOF: neither its events nor its rates tell it from zero
    coverages: Floats
    seconds: float  # of the replica that has covered the least
    waits: float = np.inf  # the independent waits that make up a replica's time; at most one for each step

    @staticmethod
    def of(conditions: Conditions, late: Sums) -> "Yield":
        made, time = late["events"] @ tof_weights(conditions.model), late["time"].sum(axis=1)[:, None]
        net = np.abs(made.sum(axis=1))
        chance = 3 * (1 + made.std(axis=1) * np.sqrt(made.shape[1]))
        coverages = np.mean(late["occupancy"].sum(axis=1) / time, axis=0) / conditions.coverage_sites
        limits = np.max((net + chance) / time, axis=0) / conditions.cells
        from_rates = sampled_tofs(conditions, late)
        limits *= (from_rates.value != 0) | (from_rates.error != 0)  # or else no step can lead to it any more
        is_seen = np.any(net > chance, axis=0) | (
            np.abs(made.sum(axis=(0, 1))) > np.linalg.norm(chance, axis=0)
        )
        is_seen |= from_rates.error < RESOLVED * np.abs(from_rates.value)
        # Batches have equal steps, so their times scatter as one over the root of the waits in each.
        shares = late["time"] / time
        scatter = float(np.mean(np.sum((shares - 1 / shares.shape[1]) ** 2, axis=1)))
        return Yield(limits, ~is_seen, coverages, float(time.min()), 1 / scatter if scatter else np.inf)

    @staticmethod
    def of_frozen(conditions: Conditions, coverages: Floats) -> "Yield":
        count = len(conditions.model.tof_names)
        return Yield(np.zeros(count), np.ones(count, dtype=bool), coverages, np.inf)

    def is_nil(self, conditions: Conditions, tof: str | None) -> bool:
        """Whether the TOF is shown to be nil, and no other is seen to be more."""
        is_low, watched = self.limits < nil_tof(conditions), watched_tofs(conditions, tof)
        return bool(watched) and bool(is_low[watched].all() and np.all(is_low | self.is_silent))


def _has_blocked(conditions: Conditions, holder: int, start: Floats, now: Floats) -> bool:
    """Whether it has taken most sites of its type, and hardly any of them is left free."""
    by_type = (now * lifetime.are_vacancies(conditions)).reshape(len(conditions.model.sites), -1)
    return bool((now - start)[holder] > 1 / 2 and by_type[holder // by_type.shape[1]].sum() < _FREE)


def poisoning_of(conditions: Conditions, tof: str | None, now: Yield, history: History) -> Poisoning | None:
    """The TOF is nil, and was once far higher; or an adsorbate took the surface before any product came."""
    courses, watched = history.courses, watched_tofs(conditions, tof)
    if not now.is_nil(conditions, tof) or not history.has_ended:
        return None
    limit, names = now.limits[watched].max(), conditions.model.coverage_names
    if history.has_made:
        rates = lifetime.rates_in_time(courses)[1]
        holder = lifetime.holder(
            conditions, lifetime.coverages_at(courses, lifetime.onset(courses)), now.coverages
        )
        best = rates.max() / conditions.cells
        if holder is None or limit >= _FALLEN * best:
            return None
        return Poisoning(names[holder], lifetime.with_error(courses, lifetime.half_life))
    start = lifetime.coverages_at(courses, 0)
    holder = lifetime.holder(conditions, start, now.coverages)
    if holder is None or not _has_blocked(conditions, holder, start, now.coverages):
        return None
    return Poisoning(
        names[holder],
        lifetime.with_error(
            courses, partial(lifetime.half_covered, number=holder, final=now.coverages[holder])
        ),
    )


def as_poisoned(
    conditions: Conditions, tof: str | None, state: Result, now: Yield, history: History, found: Poisoning
) -> Result:
    """With the verdict, a note, and errors that reach the upper limit of each TOF that is gone."""
    tofs, watched = dict(state.tof), watched_tofs(conditions, tof)
    names = [conditions.model.tof_names[number] for number in watched]
    for name, limit in zip(names, now.limits[watched], strict=True):
        tofs[name] = Estimate.of(tofs[name].value, max(tofs[name].error or 0, limit / 2))
    limit = max(abs(tofs[name].value) + 2 * (tofs[name].error or 0) for name in names)
    course = (
        f"The TOF had fallen to half of its best after {found.time} s"
        if history.has_made
        else f"It had taken half of its sites after {found.time} s, before any product could be counted"
    )
    end = f"is now below {limit:.1e} per cell and second" if limit else "is now zero"
    if limit and state.acceleration and state.acceleration.factors:
        end += ", in a run with fast steps slowed"
    note = f"the surface is poisoned by {found.species}. {course}; the TOF of {', '.join(names)} {end}"
    return replace(state, tof=tofs, poisoning=found, notes=(*state.notes, note), **judged(Verdict.POISONED))


class PoisonedError(Exception):
    """Ends a plain analysis of a surface that makes nothing. It has the result."""

    def __init__(self, state: SteadyState) -> None:
        self.state = state

"""How long a surface made its product, from the courses of replicas that began at the model's own start."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kmcgen.common.arrays import Floats
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate

_PRODUCTS_IN_A_STRETCH = 400  # its rate is then known to 5%, so the best of many is not much too high
_RESAMPLES = 200


@dataclass(frozen=True)
class Course:
    """One replica, at the start and at the end of each batch. After the last, nothing is made."""

    times: Floats
    made: Floats  # so far, in molecules
    coverages: Floats  # (time, coverage)


def _mean(courses: Sequence[Course], of: Callable[[Course], Floats]) -> tuple[Floats, Floats]:
    """Times, and the mean of a quantity at each."""
    times = np.unique(np.concatenate([course.times for course in courses]))
    return times, np.mean([np.interp(times, course.times, of(course)) for course in courses], axis=0)


def rates_in_time(courses: Sequence[Course]) -> tuple[Floats, Floats]:
    """The middles of stretches that each made as much, and one replica's rate in each. The last is 0."""
    times, made = _mean(courses, lambda course: course.made)
    made = np.maximum.accumulate(made)  # a product may come back for a while
    stretches = int(np.clip(made[-1] * len(courses) / _PRODUCTS_IN_A_STRETCH, 4, 100))
    levels = np.linspace(0, made[-1], stretches + 1)
    after = np.searchsorted(made, levels).clip(1, len(times) - 1)
    share = (levels - made[after - 1]) / np.fmax(made[after] - made[after - 1], 1e-300)
    ends = times[after - 1] + share * (times[after] - times[after - 1])
    rates = made[-1] / stretches / np.fmax(np.diff(ends), 1e-300)
    return np.append((ends[1:] + ends[:-1]) / 2, ends[-1]), np.append(rates, 0)


def half_life(courses: Sequence[Course]) -> float:
    """When the mean rate had fallen to half of its best, for good."""
    times, rates = rates_in_time(courses)
    if not rates.any():
        return math.nan
    last = np.flatnonzero(rates >= rates.max() / 2)[-1]
    return float(np.interp(-rates.max() / 2, -rates[last : last + 2], times[last : last + 2]))


def half_covered(courses: Sequence[Course], number: int, final: float) -> float:
    """When this coverage had come half of the way to its final value."""
    times, held = _mean(courses, lambda course: course.coverages[:, number])
    return float(np.interp((held[0] + final) / 2, np.maximum.accumulate(held), times))


def onset(courses: Sequence[Course]) -> float:
    """When a hundredth of the product had been made. What covers the surface by then is no poison."""
    times, made = _mean(courses, lambda course: course.made)
    return float(times[np.argmax(made >= made.max() / 100) - 1])


def holder(conditions: Conditions, before: Floats, after: Floats) -> int | None:
    """The coverage of the adsorbate that has gained the most sites."""
    gained = (after - before) * conditions.coverage_sites * ~are_vacancies(conditions)
    return int(gained.argmax()) if gained.max() > 0 else None


def are_vacancies(conditions: Conditions) -> np.ndarray:
    """By coverage."""
    model = conditions.model
    return np.tile(np.array(model.species_names) == model.default_species, len(model.sites))


def coverages_at(courses: Sequence[Course], time: float) -> Floats:
    return np.mean([[np.interp(time, c.times, own) for own in c.coverages.T] for c in courses], axis=0)


def with_error(courses: Sequence[Course], time_of: Callable[[Sequence[Course]], float]) -> Estimate:
    """By resampling the replicas. Every second one was slowed less, and a gap between the two is bias."""
    random, count = np.random.default_rng(0), len(courses)
    draws = [time_of([courses[n] for n in random.integers(count, size=count)]) for _ in range(_RESAMPLES)]
    variance = np.nanvar(draws) * count / (count - 1)
    gap, of_gap = time_of(courses[::2]) - time_of(courses[1::2]), 4 * variance
    return Estimate.of(time_of(courses), math.sqrt(variance + np.fmax(gap**2 - 2**2 * of_gap, 0)))

"""The directions in which a transient's sensitivities are taken, and the size of a change in each."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from kmcgen.analysis.sampling.schedule import Staircase
from kmcgen.common.arrays import Floats
from kmcgen.errors import KmcgenError, listed
from kmcgen.model.fixed_types import composition_parameters
from kmcgen.model.pairs import Pair, pairs
from kmcgen.model.steps import step_names
from kmcgen.runtime.conditions import Conditions

CHANGE = 0.3  # of any ln k, by all directions together; twice that is still nearly cubic for a TPD peak
_NUDGE = 1e-5
_NO_EFFECT = 1e-7  # in ln k, for a parameter's own size; rounding gives less
_MOST_ACROSS_ZERO = 0.45  # of a parameter whose sign matters, so that twice the change still keeps it


@dataclass(frozen=True)
class Shifts:
    """The pairs come first. A size is the change of ln k for a pair, and else of the parameter itself."""

    pairs: tuple[Pair, ...]
    parameters: tuple[str, ...]
    sizes: Floats
    strengths: Floats  # the most that a change by its size does to any ln k
    idle: tuple[str, ...] = ()  # parameters on which no rate depends
    notes: tuple[str, ...] = ()

    def applied(self, conditions: Conditions, multiples: Floats) -> Conditions:
        """With each direction changed by a multiple of its size."""
        changes, names = (multiples * self.sizes).tolist(), step_names(conditions.model)
        factors = {
            names[n]: math.exp(x) for pair, x in zip(self.pairs, changes, strict=False) for n in pair.steps
        }
        moved = dict(zip(self.parameters, changes[len(self.pairs) :], strict=True))
        return _moved(conditions.with_factors(factors), {name: x for name, x in moved.items() if x})


@dataclass(frozen=True)
class Wanted:
    """The sensitivities that are asked for. Every TOF has them."""

    shifts: Shifts
    coverages: tuple[int, ...] = ()  # those that are to have slopes too


def _moved(conditions: Conditions, changes: dict[str, float]) -> Conditions:
    """A parameter that follows from others goes on doing so."""
    return conditions.with_parameters({name: f"{name} + ({x!r})" for name, x in changes.items()})


def _log_rates(conditions: Conditions, staircase: Staircase) -> Floats:
    """Wherever the programme has an extreme. A rate of 0 gives NaN."""
    at_each = (staircase.at(conditions, own) for own in staircase.extremes(range(len(staircase.intervals))))
    rates = np.concatenate([own.books.rate_extremes for own in at_each])
    return np.log(np.where(rates > 0, rates, np.nan))


def _log_slopes(conditions: Conditions, staircase: Staircase, name: str) -> tuple[Floats, bool] | None:
    """Of the rates, and whether they have a kink. None if the parameter cannot be changed both ways."""
    nudge, here = _NUDGE * max(abs(conditions.rates.value(name)), 1e-300), _log_rates(conditions, staircase)
    for size in (nudge, max(nudge, _NUDGE / 10)):  # an energy next to 0 is lost in the rounding of its sum
        try:
            below, above = (_log_rates(_moved(conditions, {name: x}), staircase) for x in (-size, size))
        except KmcgenError:
            return None
        if np.any(np.isnan(here) != np.isnan(below + above)):
            return None
        down, up = np.nan_to_num([here - below, above - here]) / _NUDGE
        if (most := np.abs(up + down).max()) > _NO_EFFECT:
            return (up + down) / 2 * _NUDGE / size, bool(np.abs(up - down).max() > 0.01 * most)
    return 0 * up, False


def _keeping_its_sign(conditions: Conditions, staircase: Staircase, name: str, size: float) -> float:
    value = conditions.rates.value(name)
    try:
        if 2 * size >= abs(value) > 0:
            _log_rates(_moved(conditions, {name: -math.copysign(2 * size, value)}), staircase)
    except KmcgenError:
        return _MOST_ACROSS_ZERO * abs(value)
    return size


def _notes(left_out: dict[str, list[str]], kinked: list[str]) -> Iterator[str]:
    yield from (f"there are no slopes for {listed(names)}: {why}" for why, names in left_out.items() if names)
    if kinked:
        yield (
            f"the slopes of {listed(kinked)} are the means of both sides; they lie on a limit, such as a "
            "barrier of 0"
        )


def shifts_of(
    conditions: Conditions, staircase: Staircase, of_programmes: Collection[str], only: Collection[str] | None
) -> Shifts:
    """For every pair and parameter, or for those named in `only`."""
    model, rates, names = conditions.model, conditions.rates, step_names(conditions.model)
    chosen = tuple(pair for pair in pairs(model) if only is None or pair.name in only)
    wanted = [name for name in rates.parameters() if only is None or name in only]
    read = {name for own in of_programmes for name in rates.reach(own)}
    programmed = [name for name in wanted if name in read or name in staircase.names]
    left_out = {
        "a programme sets or reads each": [
            name for name in programmed if only or name not in staircase.names
        ],
        "each sets the composition": [name for name in wanted if name in composition_parameters(rates)],
    }
    free = [name for name in wanted if name not in programmed and name not in composition_parameters(rates)]
    found = {name: _log_slopes(conditions, staircase, name) for name in free}
    left_out["each can be changed in one direction only"] = [name for name in free if found[name] is None]
    slopes = {name: own[0] for name, own in found.items() if own and own[0].any()}

    here = _log_rates(conditions, staircase)
    faster = (conditions.with_factors({names[n]: math.e for n in pair.steps}) for pair in chosen)
    rows = [*(np.nan_to_num(_log_rates(own, staircase) - here) for own in faster), *slopes.values()]
    effects = np.abs(np.reshape(rows, (len(rows), len(here))))
    steepest = effects.max(axis=1, initial=0)
    steepest[steepest == 0] = 1  # a pair that has no rate
    # Where many directions change one rate, each gets less.
    sharing = np.sqrt(np.sum((effects / steepest[:, None]) ** 2, axis=0))
    sizes = CHANGE / np.fmax(np.max(effects * sharing, axis=1, initial=0), steepest)
    for number, name in enumerate(slopes, len(chosen)):
        sizes[number] = _keeping_its_sign(conditions, staircase, name, float(sizes[number]))
    idle = tuple(name for name, own in found.items() if own and name not in slopes)
    notes = tuple(_notes(left_out, [name for name, own in found.items() if own and own[1]]))
    return Shifts(chosen, tuple(slopes), sizes, sizes * steepest, idle, notes)

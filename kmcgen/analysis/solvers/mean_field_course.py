"""A transient of the rate equations, and its sensitivities. It follows the programmes themselves."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from kmcgen.analysis.estimators.course_slopes import in_the_result
from kmcgen.analysis.estimators.courses import Level
from kmcgen.analysis.estimators.peaks import ramp_of
from kmcgen.analysis.sampling.schedule import Staircase, turning_times
from kmcgen.analysis.sampling.shifts import Wanted
from kmcgen.analysis.solvers.mean_field import System
from kmcgen.analysis.solvers.rate_equations import RateEquations
from kmcgen.analysis.transient_result import Film, Peak, TransientResult, curves
from kmcgen.common.arrays import Floats
from kmcgen.common.stopping import seconds_left
from kmcgen.errors import KmcgenError
from kmcgen.model.observables import tof_weights
from kmcgen.model.programmes import Programme
from kmcgen.model.steps import step_of_process
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate

_RELATIVE_ERROR, _ABSOLUTE_ERROR = 1e-8, 1e-13
_ROUNDING = 1e-6  # of a TOF's largest value; the solver does not resolve less
_NUDGE = 0.02  # of the changes that kMC takes
_MOST_TURNS = 2000  # at which the solver begins anew; a log has more, and is followed in short steps instead
_MOST_CALLS = 20_000  # between two turns; then rounding in the fastest rates holds the solver up


class _HeldUpError(Exception):
    pass


@dataclass(frozen=True)
class _Solver:
    equations: RateEquations
    programmes: Mapping[str, Programme]
    ends: Floats
    turns: Floats
    longest_step: float

    def _between(
        self, conditions: Conditions, start: float, end: float, first: Floats
    ) -> tuple[Floats, Floats]:
        """The chances and the amounts made, at each reported time in between; and at the end."""
        model, lookup, equations = conditions.model, conditions.rates.value, self.equations
        processes = [reaction.process for reaction in equations.reactions]
        factors = conditions.step_factors[np.array(step_of_process(model))[processes]]
        effects = np.hstack([equations.changes / equations.mixture.places, tof_weights(model)[processes]])
        effects, kinds, calls = (effects * factors[:, None]).T, len(equations.mixture.kinds), [0]

        @lru_cache(maxsize=2)
        def system(values: tuple[float, ...]) -> System:
            now = dict(conditions.overrides) | dict(zip(self.programmes, map(repr, values), strict=True))
            return System(replace(conditions, overrides=tuple(sorted(now.items()))), equations)

        def at(elapsed: float) -> System:
            seconds_left()
            calls[0] += 1
            if calls[0] > _MOST_CALLS + 20 * (end - start) / self.longest_step:
                raise _HeldUpError
            return system(
                tuple(own.value(min(start + elapsed, end), lookup) for own in self.programmes.values())
            )

        def jacobian(elapsed: float, y: Floats) -> Floats:
            return np.pad(effects @ at(elapsed).slopes(y[:kinds]), ((0, 0), (0, len(y) - kinds)))

        # The time counts from the start, or a step just after a jump would be lost in its rounding.
        times = np.append(self.ends[(self.ends > start) & (self.ends < end)], end) - start
        for method, looser in (("LSODA", 1), ("BDF", 1), ("BDF", 1000)):
            calls[0] = 0
            try:
                with warnings.catch_warnings(action="ignore"):
                    found = solve_ivp(
                        lambda t, y: effects @ at(t).rates(y[:kinds]), (0, times[-1]), first, method, times,
                        jac=jacobian, rtol=_RELATIVE_ERROR * looser, atol=_ABSOLUTE_ERROR * looser,
                        max_step=self.longest_step,
                    )  # fmt: skip
            except (_HeldUpError, ValueError):
                continue
            if found.success and np.isfinite(found.y).all() and found.y[:kinds].min() > -1e-6:
                return found.y.T[: len(times) - (end not in self.ends)], found.y[:, -1]
        raise KmcgenError(
            f"the rate equations could not be followed from {start:.4g} to {end:.4g} s, since their rates "
            "span too many decades; slow the fastest steps with --scale"
        )

    def curves(self, conditions: Conditions) -> Floats:
        """(interval, TOF and then coverage)."""
        start, n_tofs = self.equations.start(conditions), len(conditions.model.tof_names)
        state, rows = np.append(start, np.zeros(n_tofs)), []
        for begin, end in pairwise([0, *self.turns.tolist(), float(self.ends[-1])]):
            found, state = self._between(conditions, begin, end, state)
            rows.append(found)
        chances, made = np.hsplit(np.vstack(rows), [len(start)])
        tofs = np.diff(made, axis=0, prepend=0) / np.diff(self.ends, prepend=0)[:, None]
        return np.hstack([tofs, [self.equations.coverages(np.fmax(own, 0)) for own in chances]])


def follow_mean_field(
    conditions: Conditions, programmes: Mapping[str, Programme], staircase: Staircase, wanted: Wanted | None
) -> TransientResult:
    model, ends = conditions.model, staircase.ends
    turns, longest = (
        turning_times(conditions, programmes, float(ends[-1])),
        float(np.diff(ends, prepend=0).max()),
    )
    if len(turns) > 2 * _MOST_TURNS:
        values = np.array(
            [[own.value(t, conditions.rates.value) for own in programmes.values()] for t in turns]
        )
        # Each corner has a time just before it and just after.
        is_jump = (np.abs(np.diff(values, axis=0)) > 1e-6 * np.ptp(values, axis=0)).any(axis=1)
        is_jump &= np.diff(turns) < 1e-11 * ends[-1]
        longest = min(longest, max(float(np.median(turns[2:] - turns[:-2])), ends[-1] / _MOST_TURNS))
        turns = turns[np.append(is_jump, False) | np.append(False, is_jump)]
    solver, n_tofs = _Solver(RateEquations(model), programmes, ends, turns, longest), len(model.tof_names)
    found = solver.curves(conditions)
    tofs, coverages = np.hsplit(found, [n_tofs])
    rounding = _ROUNDING * np.abs(found).max(axis=0) + 0 * found
    ramp = ramp_of(staircase, tofs, rounding[:, :n_tofs])
    result = TransientResult(
        times=tuple(ends.tolist()),
        tof=curves(model.tof_names, tofs, np.zeros_like(tofs)),
        coverage=curves(model.coverage_names, coverages, 0 * coverages),
        programmes=staircase.programmes(len(ends)),
        replicas=0,
        kmc_steps=0,
        complete=True,
        peaks=ramp.by_tof(
            model.tof_names, [Peak(Estimate(own.temperature, own.doubt)) for own in ramp.peaks]
        ),
        film=Film(model, conditions.size, np.zeros(0), np.zeros((0, conditions.sites), dtype=int)),
    )
    if wanted is None:
        return result
    shifts, columns = wanted.shifts, [*range(n_tofs), *(n_tofs + own for own in wanted.coverages)]
    effects = np.zeros((len(shifts.sizes), len(ends), len(columns)))
    for own, row in zip(effects, np.eye(len(effects)), strict=True):
        above, below = (solver.curves(shifts.applied(conditions, sign * _NUDGE * row)) for sign in (1, -1))
        own[:] = (above - below)[:, columns] / (2 * _NUDGE)
    fits = [[effects[:, :, own.tof] @ w for own in ramp.peaks for w in (own.weights, own.other_weights)]]
    both = np.reshape(fits, (len(ramp.peaks), 2, len(effects))).T
    unchanged = Level(found[:, columns], rounding[:, columns])
    of_peaks = ramp, Level(both[:, 0], np.abs(both[:, 0] - both[:, 1]))
    result = in_the_result(
        result, conditions, wanted, unchanged, Level(effects, np.zeros_like(effects)), of_peaks
    )
    return replace(result, notes=shifts.notes)

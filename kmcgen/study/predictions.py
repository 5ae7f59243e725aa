"""What a model predicts for the rows of one setup, with the slopes that a fit needs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from kmcgen.analysis.drivers.jobs import sensitivity_job, steady_state_job
from kmcgen.analysis.drivers.transient import transient_job
from kmcgen.analysis.reporting import reported
from kmcgen.analysis.results import Response, SensitivityResult, SteadyState, Verdict
from kmcgen.analysis.sampling.schedule import DEFAULT_RATE_ERROR
from kmcgen.analysis.sampling.shifts import CHANGE
from kmcgen.analysis.sampling.tasks import Job
from kmcgen.analysis.settings import Settings
from kmcgen.analysis.solvers.mean_field import solve_mean_field
from kmcgen.analysis.solvers.mean_field_course import follow_mean_field
from kmcgen.analysis.transient_result import TransientResult
from kmcgen.common.arrays import Floats
from kmcgen.errors import KmcgenError
from kmcgen.fitting.misfit import Predictions
from kmcgen.fitting.quantities import COVERAGE, SELECTIVITY, Quantity
from kmcgen.fitting.readings import interval_ends, read_at
from kmcgen.fitting.search import Effort
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate
from kmcgen.study.experiments import Experiment
from kmcgen.study.setups import Setup
from kmcgen.study.transients import DEFAULT_REPLICAS

_ROUGH_TOL, _ROUGH_SHARE = 0.5, 0.04  # the latter of the steps
_ROUGH_REPLICAS, _ROUGH_RATE_ERROR = 4, 0.15
_QUIETER = 3  # times
_QUIET_ENOUGH = 0.35  # of the data's errors; such noise widens the result's by 6%
_MOST_WORK = 16  # times the usual, to get there
_WITHOUT_NOISE = 1e-3  # of the change that differences take in kMC
_DOUBTFUL = (Verdict.TOO_FEW_EVENTS, Verdict.NOT_STATIONARY, Verdict.REPLICAS_DISAGREE)


def _pair(own: Estimate | None) -> tuple[float, float]:
    return (math.nan, math.nan) if own is None else (own.value, own.error or 0)


def _value(result: SteadyState, quantity: Quantity) -> Estimate:
    if quantity.kind == SELECTIVITY:
        return result.shares.get(quantity.name, Estimate(0, 0))
    return (result.coverage if quantity.kind == COVERAGE else result.tof)[quantity.name]


def _slope(result: SteadyState, quantity: Quantity, name: str) -> Estimate | None:
    if not isinstance(result, SensitivityResult) or quantity.kind == COVERAGE or result.poisoning:
        return None
    responses: dict[str, Response] = {**result.other_tofs, result.observable: result}
    response = (result.selectivity if quantity.kind == SELECTIVITY else responses).get(quantity.name)
    slope = response and response.slopes.get(name)
    return slope.times(_value(result, quantity).value) if slope and slope.error is not None else None


def _correlation(conditions: Conditions, names: Sequence[str]) -> Floats:
    """Of slopes from one run. Parameters that change the same rates share their noise."""
    own = conditions.directions
    rows = np.array([own.parameters.get(n, np.zeros(len(own))) * np.sign(own.units.get(n, 0)) for n in names])
    rows /= np.fmax(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    return np.where(np.eye(len(names), dtype=bool), 1, rows @ rows.T)


@dataclass
class Predictor:
    """Arrays of estimates end in (value, error). `settings` is None for the rate equations."""

    setup: Setup
    names: Sequence[str]
    settings: Settings | None
    steps: int = 0
    notes: list[str] = field(default_factory=list)  # on the last prediction
    _work: float = 1.0
    _runs: int = 0
    _slopes: Floats | None = None

    def conditions_at(self, point: Floats) -> Conditions:
        return self.setup.conditions.with_parameters(dict(zip(self.names, point.tolist(), strict=True)))

    def _settings(self, effort: Effort, **changes: float) -> Settings:
        """Each run has a stream of its own."""
        assert self.settings is not None
        self._runs += 1
        own = replace(self.settings, stream=(*self.settings.stream, self._runs), **changes)  # type: ignore[arg-type]
        if effort.is_rough:
            return replace(
                own,
                tol=_ROUGH_TOL,
                max_steps=max(int(own.max_steps * _ROUGH_SHARE), min(own.max_steps, 10**7)),
            )
        return replace(own, tol=own.tol / (_QUIETER if effort.has_quieter_slopes else 1))

    def _count(self, result: SteadyState | TransientResult) -> None:
        self.steps += result.kmc_steps
        if self.settings and result.acceleration:  # so that this need not be found out again
            self.settings = replace(self.settings, accelerate=True)

    def _steady(self, conditions: Conditions, effort: Effort, tof: str | None) -> Job[SteadyState]:
        """With the sensitivities of all TOFs, if one is named and has any."""
        result: SteadyState | None = None
        if self.settings is None:
            try:
                return reported(conditions, solve_mean_field(conditions, tof, averages_only=not tof))
            except KmcgenError:
                return reported(conditions, solve_mean_field(conditions, None, averages_only=True))
        tol = self.settings.tol / math.sqrt(self._work)
        if tof:
            try:
                result = yield from sensitivity_job(
                    conditions, replace(self._settings(effort, tol=tol), tof=tof)
                )
            except KmcgenError:  # a TOF of zero is a prediction too
                result = None
        result = result or (yield from steady_state_job(conditions, self._settings(effort, tol=tol)))
        self._count(result)
        return reported(conditions, result)

    def _of_a_steady_state(self, point: Floats, effort: Effort, *, with_slopes: bool) -> Job[Floats]:
        """(row, value and then slopes, 2). A slope that the run does not give is NaN."""
        quantities = self.setup.quantities
        tof = next((own.name for own in quantities if own.kind != COVERAGE and with_slopes), None)
        result = yield from self._steady(self.conditions_at(point), effort, tof)
        if with_slopes:
            self.notes = [f"the run's verdict is '{result.verdict}'"] * (result.verdict in _DOUBTFUL)
            self.notes += ["the surface has several long-lived states, and the first is taken"] * bool(
                result.states
            )
        return np.array(
            [
                [_pair(_value(result, own)), *(_pair(_slope(result, own, n)) for n in self.names)]
                for own in quantities
            ]
        )

    def _course(self, conditions: Conditions, effort: Effort, *, with_slopes: bool) -> Job[TransientResult]:
        setup, is_coarse = self.setup, self.settings is not None and (effort.is_rough or with_slopes)
        rate_error = _ROUGH_RATE_ERROR if is_coarse or self.settings is None else DEFAULT_RATE_ERROR
        ends = interval_ends(setup.rows, is_coarse=is_coarse)
        own = Experiment.of(conditions, setup.programmes, setup.duration, ends, rate_error)
        numbers = {
            conditions.model.coverage_names.index(q.name) for q in setup.quantities if q.kind == COVERAGE
        }
        try:
            wanted = own.wanted(self.names, tuple(sorted(numbers))) if with_slopes else None
        except KmcgenError:  # differences will do
            wanted = None
        if self.settings is None:
            return own.reported(follow_mean_field(conditions, own.programmes, own.staircase, wanted))
        replicas = _ROUGH_REPLICAS if is_coarse else math.ceil(DEFAULT_REPLICAS * self._work)
        levels = 1 if effort.is_rough else 2 if with_slopes else None
        settings = self._settings(effort, replicas=replicas)
        result = yield from transient_job(conditions, settings, own.staircase, wanted, 0, levels)
        self._count(result)
        if len(result.times) < len(ends):
            raise KmcgenError(result.notes[0])
        return own.reported(result)

    def _of_a_transient(self, point: Floats, effort: Effort, *, with_slopes: bool) -> Job[Floats]:
        """The same. Precise values take another run than slopes, which may be rough."""
        conditions, is_one_run = self.conditions_at(point), effort.is_rough or self.settings is None
        result = yield from self._course(conditions, effort, with_slopes=with_slopes and is_one_run)
        found = read_at(result, self.setup.rows, self.setup.quantities, self.names)
        if with_slopes and not is_one_run:
            is_biased = result.acceleration and not result.acceleration.within_bound
            self.notes = ["the bias from slowing is not within its bound"] * bool(is_biased)
            if effort.keeps_slopes and self._slopes is not None:
                found[:, 1:] = self._slopes
            else:
                result = yield from self._course(conditions, effort, with_slopes=True)
                found[:, 1:] = read_at(result, self.setup.rows, self.setup.quantities, self.names)[:, 1:]
        return found

    def _difference(
        self, run: Callable[..., Job[Floats]], point: Floats, change: Floats, effort: Effort
    ) -> Job[Floats]:
        """(row, 2): the slope from runs on both sides, or on that on which the model can run."""
        ends, values = [], []
        for sign in (1, -1):
            try:
                self.conditions_at(point + sign * change)
                ends.append(sign)
            except KmcgenError:
                ends.append(0)
            values.append((yield from run(point + ends[-1] * change, effort, with_slopes=False))[:, 0])
        both = np.column_stack(
            [values[0][:, 0] - values[1][:, 0], np.hypot(values[0][:, 1], values[1][:, 1])]
        )
        return both / (max(ends[0] - ends[1], 1) * change.sum())

    def job(self, point: Floats, effort: Effort, units: Floats) -> Job[Predictions]:
        """`units` has the change of each parameter that changes some ln k by 1."""
        setup, conditions = self.setup, self.conditions_at(point)
        run = self._of_a_transient if setup.duration else self._of_a_steady_state
        found = yield from run(point, effort, with_slopes=effort.has_slopes)
        found[:, 1:] = found[:, 1:] if effort.has_slopes else 0
        is_missing = np.isnan(found[:, 1:].sum(axis=-1))
        for n in np.flatnonzero(is_missing.any(axis=0)):
            change = np.diag(units)[n] * CHANGE * (1 if self.settings else _WITHOUT_NOISE)
            slopes = yield from self._difference(run, point, change, effort)
            found[is_missing[:, n], 1 + n] = slopes[is_missing[:, n]]
        if not np.isfinite(found).all():
            raise KmcgenError("the run gave no value; raise --max-steps")
        self._slopes = found[:, 1:].copy()
        factors = np.array([own.factor(conditions.model, conditions.per) for own in setup.quantities])
        values, errors = np.moveaxis(found * factors[:, None, None], -1, 0)
        is_shared = ~is_missing.any(axis=1)[:, None, None] & (not setup.duration)
        correlation = np.where(is_shared, _correlation(conditions, self.names), np.eye(len(self.names)))
        noise = errors[:, 1:, None] * errors[:, None, 1:] * correlation
        return Predictions(values[:, 0], errors[:, 0], values[:, 1:], noise)

    def quieten(self, noise_shares: Floats) -> bool:
        """Give later runs more work, if this share of the variance of its rows is noise. Say if it did."""
        share = float(noise_shares.mean())
        wanted = min(self._work * share / max(1 - share, 1e-9) / _QUIET_ENOUGH**2, _MOST_WORK)
        if is_more := wanted > 1.5 * self._work:
            self._work = wanted
        return is_more

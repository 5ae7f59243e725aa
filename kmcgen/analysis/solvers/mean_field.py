"""The steady state of the rate equations, and its sensitivities.

scipy follows the coverages from the start, so that of several steady states the right one is found. A net
rate may be twenty decades below its gross rates, so the last steps and the derivatives use long decimals.
"""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal, localcontext
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.integrate import BDF
from scipy.linalg import null_space

from kmcgen.analysis.estimators.gradient import Gradient, Origin
from kmcgen.analysis.estimators.sensitivities import Derivatives
from kmcgen.analysis.products import solved_tof
from kmcgen.analysis.results import SensitivityResult, Verdict
from kmcgen.analysis.sampling.stationarity import Trouble
from kmcgen.analysis.settings import Settings
from kmcgen.analysis.solvers.master_equation import without_sensitivities
from kmcgen.analysis.solvers.rate_equations import RateEquations
from kmcgen.common.arrays import Floats
from kmcgen.errors import KmcgenError
from kmcgen.model.pairs import pair_signs
from kmcgen.model.steps import step_names, step_of_process
from kmcgen.runtime.averages import unsampled_averages
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate, certain

Decimals = Any  # arrays of them

_SPARE_DIGITS = 120  # beyond the range from the fastest rate to the longest step
_FOR_EVER = Decimal("1e60")  # times the slowest step's time; a finite step keeps what is conserved
_FOLLOWING_STEPS = 300  # of scipy; by then it is near its goal, or held up by rounding
_SETTLING_STEPS = 2000
_PATH_ERROR = 2e-4  # of a coverage in one step, so that the path keeps to its own side of a saddle
_SETTLED = 1e-12  # the last relative change of any coverage
_EMPTY = 1e-40  # a coverage that is falling below this is on its way to 0
_NUDGE = 1e-6
_IN_EQUILIBRIUM = 1e12  # with so large a DRS, the TOF comes from the rounding of the rate constants

_decimals: Callable[[Any], Decimals] = np.frompyfunc(Decimal, 1, 1)


def _solved(matrix: Decimals, right: Decimals) -> Decimals:
    """By Gauss's elimination, since no library does it in decimals. Sparse columns go first."""
    order, n = np.argsort(np.count_nonzero(matrix, axis=0) + np.count_nonzero(matrix, axis=1)), len(matrix)
    rows = np.column_stack([matrix[:, order], right])[order]
    for column in range(n):
        pivot = column + int(np.argmax(np.abs(rows[column:, column])))
        rows[[column, pivot]] = rows[[pivot, column]]
        filled, below = np.flatnonzero(rows[column]), column + 1 + np.flatnonzero(rows[column + 1 :, column])
        rows[column, filled] /= rows[column, column]
        rows[np.ix_(below, filled)] -= np.outer(rows[below, column], rows[column, filled])
    for column in reversed(range(n)):
        above = np.flatnonzero(rows[:column, column])
        rows[above, n:] -= np.outer(rows[above, column], rows[column, n:])
    return rows[np.argsort(order), n:].reshape(np.shape(right))


@dataclass(frozen=True)
class System:
    """The rate equations at given conditions. Its methods take floats or decimals."""

    conditions: Conditions
    equations: RateEquations

    @cached_property
    def _constants(self) -> Callable[[Floats], Floats]:
        own = partial(self.equations.constants, self.conditions.rates)
        fixed = own(np.zeros(len(self.sites)))
        return (lambda held: own(np.clip(held, 0, 1))) if self.equations.felt else lambda _: fixed

    @cached_property
    def sites(self) -> np.ndarray:
        """The places of each kind. A coverage here is the chance of any kind."""
        return self.equations.mixture.places

    def rates(self, held: Any) -> Any:
        constants = self._constants(held.astype(float))
        return (_decimals(constants) if held.dtype == object else constants) * np.append(held, 1)[
            self.equations.needs
        ].prod(axis=1)

    def slopes(self, held: Any) -> Any:
        """(reaction, coverage)."""
        exact, plain = _decimals if held.dtype == object else np.asarray, held.astype(float)
        constants, factors = self._constants(plain), np.append(held, 1)[self.equations.needs]
        slopes, rows = np.zeros((len(factors), len(held) + 1), dtype=held.dtype), np.arange(len(factors))
        for n in range(factors.shape[1]):
            slopes[rows, self.equations.needs[:, n]] += exact(constants) * np.delete(factors, n, axis=1).prod(
                axis=1
            )
        for n in self.equations.felt:
            below, above = (
                np.clip(plain + sign * _NUDGE * (np.arange(len(held)) == n), 0, 1) for sign in (-1, 1)
            )
            change = (self._constants(above) - self._constants(below)) / ((above - below)[n] or 1)
            slopes[:, n] += exact(change) * factors.prod(axis=1)
        return slopes[:, :-1]

    def flows(self, rates: Any) -> Any:
        """Of sites, into each coverage; for any number of columns."""
        if rates.dtype != object:
            return self.equations.changes.T @ rates
        flows = np.zeros((len(self.sites), *rates.shape[1:]), dtype=object)
        for reaction, coverage in np.argwhere(self.equations.changes):
            flows[coverage] += int(self.equations.changes[reaction, coverage]) * rates[reaction]
        return flows

    def response(self, slopes: Decimals, flows: Decimals, seconds: Decimal) -> Decimals:
        """The change of the coverages in one implicit step."""
        return _solved(np.diag(self.sites.astype(object) / seconds) - self.flows(slopes), flows)

    def followed(self, held: Floats) -> tuple[Floats, float]:
        solver = BDF(
            lambda _, y: self.flows(self.rates(y)) / self.sites, 0, held, 1e100, rtol=1e-4, atol=1e-10,
            jac=lambda _, y: self.flows(self.slopes(y)) / self.sites[:, None], first_step=1e-3 / self.fastest,
        )  # fmt: skip
        found = held, 1 / self.fastest
        for _ in range(_FOLLOWING_STEPS):
            solver.step()
            # Beyond this, rounding in the fastest rates would move what is conserved too far.
            if solver.status != "running" or solver.t * self.fastest > 1e10 or solver.y.min() < -1e-8:
                break
            found = np.fmax(solver.y, 0), solver.step_size
        return self._conserving(held, found[0]), found[1]

    def _conserving(self, start: Floats, held: Floats) -> Floats:
        """With what rounding has taken from the conserved sums put back, in proportion to each coverage."""
        laws = null_space(np.unique(self.equations.changes, axis=0)).T * self.sites
        missing = np.linalg.lstsq((laws * held) @ laws.T, laws @ (start - held), rcond=1e-10)[0]
        return np.fmax(held * (1 + missing @ laws), 0)

    @cached_property
    def fastest(self) -> float:
        """Of the reactions that change any coverage, as a hop between equal sites does not."""
        constants = self._constants(np.zeros(len(self.sites)))
        return float(constants[self.equations.changes.any(axis=1)].max(initial=0)) or 1.0

    @cached_property
    def longest(self) -> Decimal:
        constants = self._constants(np.zeros(len(self.sites)))
        return _FOR_EVER / Decimal(constants[constants > 0].min(initial=1))

    def settled(self, start: Floats, first: float) -> Decimals:
        """By implicit steps that grow until they are Newton's."""
        held, seconds, speed = _decimals(start), Decimal(first), None
        flows, slopes = self.flows(self.rates(held)), self.slopes(held)
        for _ in range(_SETTLING_STEPS):
            change = self.response(slopes, flows, seconds)
            after = (held + change).astype(float)
            # Where the step departs from the last one's straight line; a path that has ended has no error.
            bend = np.abs(change - (0 if speed is None else speed * seconds)).astype(float) / 2
            error = np.fmin(bend, np.abs(change.astype(float))).max() / _PATH_ERROR
            if after.min() < -1e-13 or error > 4:
                seconds /= 4
                continue
            largest = np.max(np.abs(change.astype(float)) / np.fmax(after, _EMPTY) * (after > _EMPTY))
            held, speed = np.where(after > 0, held + change, held / 1000), change / seconds
            if seconds == self.longest and largest < _SETTLED:
                return np.where(after > _EMPTY, held, 0 * held)
            growth = min(max(error, 1e-12) ** -0.5, 10**4 if largest < 0.1 else 8)
            seconds = min(seconds * Decimal(growth), self.longest)
            flows, slopes = self.flows(self.rates(held)), self.slopes(held)
        raise KmcgenError(
            "the rate equations reach no steady state: they oscillate, or the surface poisons slowly"
        )

    def is_unstable(self, held: Decimals) -> bool:
        """An implicit step s has the eigenvalues 1/(1 - s * growth), of which floats resolve six decades."""
        slopes, seconds = self.slopes(held), Decimal(1 / self.fastest)
        while seconds < 10**12 * self.longest / _FOR_EVER:
            step = self.response(slopes, np.diag(self.sites.astype(object) / seconds), seconds)
            growth = 1 - 1 / np.linalg.eigvals(step.astype(float)).astype(complex)
            if np.any(
                (np.abs(growth) > 1e-3) & (np.abs(growth) < 2e3) & (growth.real > 1e-5 * np.abs(growth))
            ):
                return True
            seconds *= 10**6
        return False


def _gradients(system: System, held: Floats, shares: dict[int, Floats]) -> dict[int, Gradient]:
    """Of each TOF, from its d ln TOF / d ln k of each reaction."""
    conditions, equations, directions = system.conditions, system.equations, system.conditions.directions
    step = [step_of_process(conditions.model)[reaction.process] for reaction in equations.reactions]
    by_reaction, rates = np.array(list(shares.values())), conditions.rates
    values = np.array([np.bincount(step, own, len(directions)) for own in by_reaction], dtype=float)
    for text in conditions.network.energy_texts:  # so that each nudged copy knows them
        rates.energy(text, conditions.model.source)
    for name, parts in directions.parameters.items():
        for own in directions.n_steps + np.flatnonzero(parts[directions.n_steps :]):
            side = directions.sides.get(name, 0)
            ends = np.array([min(side, 0), max(side, 0)] if side else [-1, 1]) * _NUDGE
            shifts = ends * abs(unit := directions.units[name])
            below, above = (
                equations.constants(rates.with_value(name, rates.value(name) + s), held) for s in shifts
            )
            changes = np.log(np.where(below > 0, above, 1) / np.where(below > 0, below, 1))
            whole = by_reaction @ changes / np.ptp(ends) * np.sign(unit)
            values[:, own] = (whole - values[:, : directions.n_steps] @ parts[: directions.n_steps]) / parts[
                own
            ]
    origins, bounds = (Origin("meanfield"),) * len(directions), np.full(len(directions), np.nan)
    return {n: Gradient.of(certain(own), origins, bounds) for n, own in zip(shares, values, strict=True)}


def solve_mean_field(
    conditions: Conditions, tof: str | None, *, averages_only: bool = False
) -> SensitivityResult:
    model = conditions.model
    system = System(conditions, equations := RateEquations(model))
    processes = [reaction.process for reaction in equations.reactions]
    weights = _decimals(
        [[dict(model.active[n].tof_count).get(name, 0.0) for name in model.tof_names] for n in processes]
    )
    in_step = (np.array(step_of_process(model))[processes, None] == np.arange(len(step_names(model)))).astype(
        int
    )
    with (
        localcontext(prec=_SPARE_DIGITS + 2 * (system.longest * Decimal(system.fastest)).adjusted()),
        np.errstate(all="ignore"),
    ):
        held = system.settled(*system.followed(equations.start(conditions)))
        rates, slopes = system.rates(held), system.slopes(held)
        # Interactions are evaluated in floats, so the last imbalance is taken out to first order.
        rates = rates + slopes @ system.response(slopes, system.flows(rates), system.longest)
        by_step, tofs = rates @ in_step.astype(object), rates @ weights
        tofs = np.where(np.abs(tofs) > Decimal("1e-45") * (np.abs(rates) @ np.abs(weights)), tofs, 0)
        matrix = np.diag(system.sites.astype(object) / system.longest) - system.flows(slopes)
        effect = weights + equations.changes.astype(object) @ _solved(matrix.T, slopes.T @ weights)
        shares = {n: (effect[:, n] * rates / tofs[n]).astype(float) for n in np.flatnonzero(tofs).tolist()}
        for n in [n for n, own in shares.items() if np.abs(own).max() > _IN_EQUILIBRIUM]:
            tofs[n] = 0
            del shares[n]
        is_unstable = system.is_unstable(held)
        net = by_step @ pair_signs(model).astype(int).astype(object)
    held, made = held.astype(float), tofs.astype(float)
    averages = unsampled_averages(
        conditions, made, equations.coverages(held), by_step.astype(float), 0.0, net.astype(float)
    )
    if averages_only or (number := solved_tof(conditions, tof, averages["tof"])) is None:
        return without_sensitivities(conditions, averages, [])
    if not made[number]:
        surface = ", ".join(
            f"{name} {own.value:.3g}" for name, own in averages["coverage"].items() if own.value > 1e-3
        )
        raise KmcgenError(
            f"the TOF {model.tof_names[number]} is zero in the mean field ({surface}), so it has "
            "no sensitivity"
        )
    # All rates faster by one factor is only a faster clock.
    if not all(abs(own.sum() - 1) < 1e-6 for own in shares.values()):
        raise KmcgenError("the rate equations have no single steady state here, so it has no sensitivity")
    trouble = Trouble(
        Verdict.NOT_STATIONARY,
        "this steady state is unstable, so the surface oscillates round it, or leaves it",
    )
    gradients = _gradients(system, held, shares)
    return Derivatives(
        conditions, Settings(), number, gradients, certain(made), averages, Estimate(np.nan, None),
        trouble if is_unstable else None,
    ).result(0, [])  # fmt: skip

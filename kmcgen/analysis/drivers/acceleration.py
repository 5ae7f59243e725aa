"""Slowing fast, equilibrated pairs, and measuring what that does to the TOF."""

import math
from dataclasses import dataclass

import numpy as np

from kmcgen.analysis.drivers.auto import Stop, run_auto
from kmcgen.analysis.drivers.campaign import Campaign
from kmcgen.analysis.drivers.forecast import Forecast
from kmcgen.analysis.estimators.sensitivities import Derivatives
from kmcgen.analysis.results import Verdict
from kmcgen.analysis.sampling.ensemble import resumed, run_once, single_batches
from kmcgen.analysis.sampling.stiffness import products, traffic
from kmcgen.analysis.sampling.tasks import Job
from kmcgen.arrays import Floats
from kmcgen.model.pairs import pairs
from kmcgen.model.steps import step_names
from kmcgen.runtime.averages import Acceleration
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate

_SEPARATION = 20  # events of a slowed pair for each slow event, before the bias is known
_LARGEST_CHANGE = 30  # of a factor in one round; the surface must keep up with the change
_SETTLED = 3  # factors that change less than this only follow the noise of the counts
_SMALLEST_FACTOR = 1e-30  # beyond any physical separation; it stops a pair that never meets a slow step
_PRODUCTS_TO_SEE = 200  # a TOF to 7%, which shows that the slow chemistry is running
_TUNING_ROUNDS = 80  # four times what _SMALLEST_FACTOR takes at _LARGEST_CHANGE
_LARGEST_SPEED_UP = 100  # in one attempt; the law that the bias falls as 1/factor is not trusted further
_ATTEMPTS = 16  # at _LARGEST_SPEED_UP, enough to undo _SMALLEST_FACTOR
_SIGMAS_TO_RELAX = 5  # the bias is then known to 20%, and so are the new factors
_SIGMAS_TO_FORETELL = 10  # a bias of a few times the bound is worth knowing better


def _pair_factors(conditions: Conditions) -> Floats:
    return conditions.step_factors[[pair.forward[0] for pair in pairs(conditions.model)]]


def _with_pair_factors(conditions: Conditions, factors: Floats) -> Conditions:
    """One factor for both directions, so that equilibrium constants hold."""
    names = step_names(conditions.model)
    # Rounded, so that they read well; a factor near 1 gains nothing.
    rounded = [1.0 if f > 0.7 else float(f"{max(f, _SMALLEST_FACTOR):.2g}") for f in factors]
    by_pair = zip(pairs(conditions.model), rounded, strict=True)
    return conditions.with_factors({names[n]: f for pair, f in by_pair for n in pair.steps})


def tune(campaign: Campaign) -> Job[None]:
    """Bring the fast pairs down to a fixed multiple of the slow events, tier after tier.

    A slowed pair that carries a net flow counts towards the slow events itself, so it is sped up
    again when the surface changes and it leaves equilibrium.
    """
    budget, replicas = campaign.budget, len(campaign.starts)
    limit = budget.share(1 / 5)
    steps, quiet = max(2**15, 100 * campaign.conditions.sites), 0
    for number in range(_TUNING_ROUNDS):
        conditions = campaign.conditions
        steps = min(steps, (limit - budget.spent) // (2 * replicas))
        if steps < 1:
            return
        outcomes = yield from run_once("tuning", conditions, campaign.starts, steps, budget)
        campaign.starts = list(resumed(conditions, outcomes))
        campaign.pilot = single_batches(outcomes, steps)
        fired = campaign.pilot["fired"].sum(axis=(0, 1))
        flows = traffic(conditions, fired, replicas)
        slow = sum(flow.net if flow.equilibrated else flow.events for flow in flows if flow.events)
        # A pair that is out of balance only because it was slowed is not slow chemistry.
        factors = _pair_factors(conditions)
        slow -= sum(
            flow.events - flow.net
            for flow, factor in zip(flows, factors, strict=True)
            if factor < 1 and not flow.equilibrated
        )
        change = np.array([_SEPARATION * max(slow, 1) / max(flow.events, 1) for flow in flows])
        change = np.clip(change, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
        change = np.where([flow.equilibrated for flow in flows], change, np.maximum(change, 1))
        campaign.conditions = _with_pair_factors(conditions, factors * change)

        moved = np.abs(np.log(_pair_factors(campaign.conditions) / factors)).max()
        productive = np.all(products(conditions, fired, flows) >= _PRODUCTS_TO_SEE)
        quiet = quiet + 1 if moved < math.log(_SETTLED) else 0
        if quiet >= 2 and productive:
            return
        if not productive and (quiet or number % 4 == 3):
            steps *= 2


def _shares(derivatives: Derivatives) -> tuple[Floats, Floats]:
    """Each pair's share of the bias, and its error."""
    values = [derivatives.sensitivity(weights) for weights in derivatives.slowing()]
    return np.array([s.value for s in values]), np.array([_error(s) for s in values])


def _error(estimate: Estimate) -> float:
    return math.inf if estimate.error is None else estimate.error


def measure_bias(derivatives: Derivatives) -> Acceleration:
    """To first order, the summed DRC of the slowed steps is the share of the TOF that was lost."""
    bound = derivatives.settings.bias_bound
    own = derivatives.sensitivity(derivatives.slowing().sum(axis=0))
    bias = derivatives.foretold_bias or own
    shares, errors = _shares(derivatives)
    within = abs(bias.value) + 2 * _error(bias) <= bound and np.all(np.abs(shares) - 3 * errors <= bound)
    trusted = own.verdict in (Verdict.CONVERGED, Verdict.BUDGET_SPENT) or not derivatives.conditions.factors
    factors = dict(derivatives.conditions.factors)
    return Acceleration(factors, Estimate(bias.value, bias.error), bound, bool(within and trusted))


def _too_biased(derivatives: Derivatives) -> bool:
    """Whether the bias is too large, and known well enough to say by how much.

    Noise grows as the slowed steps are sped up, so precision is cheapest before they are.
    """
    measured = measure_bias(derivatives)
    if derivatives.trouble or measured.within_bound:
        return False
    shares, errors = _shares(derivatives)
    sigmas = _SIGMAS_TO_FORETELL if abs(measured.bias.value) < 5 * measured.bound else _SIGMAS_TO_RELAX
    resolved = np.abs(shares) > sigmas * errors
    return bool(
        abs(measured.bias.value) > max(sigmas * _error(measured.bias), measured.bound / 2)
        or np.any(resolved & (np.abs(shares) > measured.bound))
    )


def _cheapest_factors(derivatives: Derivatives, shares: Floats) -> Conditions:
    """Factors that should leave a third of the bound, of pairs that have these shares of the bias.

    A pair's share falls as 1/factor, and its cost in steps, and so in noise, grows as the factor.
    """
    conditions = derivatives.conditions
    factors = _pair_factors(conditions)
    slowed = factors < 1
    control = np.minimum(shares / np.where(slowed, 1 - factors, 1), 1)
    control = control / max(1 - abs(measure_bias(derivatives).bias.value), 0.05)
    step_rates = [estimate.value for estimate in derivatives.averages["step_rates"].values()]
    cost = np.array([sum(step_rates[n] for n in pair.steps) for pair in pairs(conditions.model)])
    merit = np.sqrt(control * cost.sum() / np.maximum(cost, 1e-12 * cost.sum()))
    for scale in np.geomspace(1e-3, 1e9, 400):
        speed_up = np.where(slowed, np.clip(scale * merit, 1, 1 / factors), 1)
        if np.sum(control * (1 / speed_up - factors)) <= derivatives.settings.bias_bound / 3:
            break
    return _with_pair_factors(conditions, factors * np.minimum(speed_up, _LARGEST_SPEED_UP))


def _relaxed(derivatives: Derivatives) -> tuple[Conditions, Forecast | None]:
    """Speeding up a pair on mere noise would add noise, so the proven culprits are tried first."""
    shares, errors = _shares(derivatives)
    sizes = np.abs(shares)
    proven = np.where(sizes > 2.5 * errors, sizes, 0)
    first_guess = proven if proven.sum() > abs(shares.sum()) / 2 else np.maximum(sizes, errors / 2)
    for suspects in (first_guess, sizes + 2 * errors):
        conditions = _cheapest_factors(derivatives, suspects)
        forecast = Forecast.of(derivatives, _pair_factors(derivatives.conditions), _pair_factors(conditions))
        if forecast is None or abs(forecast.bias) + 2 * forecast.error <= derivatives.settings.bias_bound:
            break
    return conditions, forecast


@dataclass(frozen=True)
class _Attempt:
    """Sampling at one set of factors."""

    campaign: Campaign
    stop: Stop
    forecast: Forecast | None
    is_last: bool
    spent_before: int

    def informed(self, derivatives: Derivatives) -> Derivatives:
        return self.forecast.applied(derivatives) if self.forecast else derivatives

    def has_failed(self, derivatives: Derivatives) -> bool:
        budget = self.campaign.budget
        return not self.is_last and budget.left > budget.limit // 4 and _too_biased(derivatives)

    def is_over(self, derivatives: Derivatives) -> bool:
        derivatives = self.informed(derivatives)
        # Having paid for the factors, spend as much again on the answer.
        long_enough = self.campaign.budget.spent >= 2 * self.spent_before
        finished = long_enough and measure_bias(derivatives).within_bound and self.stop(derivatives)
        return finished or self.has_failed(derivatives)


def run_accelerated(campaign: Campaign, tof: int, stop: Stop) -> Job[Derivatives]:
    """Tune, then sample at frozen factors; relax them and start anew while the bias is too large."""
    yield from tune(campaign)
    forecast = None
    for number in range(1, _ATTEMPTS + 1):
        attempt = _Attempt(campaign, stop, forecast, number == _ATTEMPTS, campaign.budget.spent)
        derivatives = attempt.informed((yield from run_auto(campaign, tof, attempt.is_over)))
        if not attempt.has_failed(derivatives):
            break
        campaign.conditions, forecast = _relaxed(derivatives)
    return derivatives

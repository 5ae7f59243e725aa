"""The short run that shows which gas is the main product of a Zacros model."""

import numpy as np

from kmcgen.analysis.estimators.unslowing import with_pair_factors
from kmcgen.analysis.products import largest_product, likely_products
from kmcgen.analysis.sampling.ensemble import run_once
from kmcgen.analysis.sampling.starts import Fresh
from kmcgen.analysis.sampling.tasks import Job, Resume, Start, section
from kmcgen.analysis.sampling.tuner import Tuner, first_round_steps
from kmcgen.analysis.settings import Budget
from kmcgen.common.arrays import Floats
from kmcgen.model.observables import tof_weights
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate

_USUAL_STEPS = 500_000  # under a second on most models
_MOST_STEPS = 8_000_000  # while no product has been seen, or it is not clear which is the largest
_LEAST_ROUNDS = 8
_AS_MUCH = 0.97  # of the largest product; two gases of one reaction may be alike for ever


def _made(conditions: Conditions, events: Floats) -> dict[str, Estimate]:
    """The molecules of each gas. Those that come and go again can add no more than the surface holds."""
    weights = tof_weights(conditions.model)
    net, gross = events @ weights, events @ np.abs(weights)
    errors = np.sqrt(np.abs(net) + np.fmin(gross - np.abs(net), conditions.sites))
    return dict(zip(conditions.model.tof_names, map(Estimate.of, net, errors), strict=True))


def main_product(conditions: Conditions, budget: Budget) -> Job[str | None]:
    """None if the run made nothing. It slows fast steps, and takes a tenth of the budget at most.

    Its seed is fixed, so that runs with other seeds analyse the same gas.
    """
    if len(likely := likely_products(conditions)) < 2:
        return next(iter(likely), None)
    own = Budget(min(_MOST_STEPS, budget.left // 10))
    tuner = Tuner(conditions)
    start: Start = Fresh(1, (0,), None, 0)
    steps = min(first_round_steps(conditions), max(own.limit // _LEAST_ROUNDS, 1))
    rounds, found, is_clear = list[Floats](), None, False
    while steps <= own.left and not (is_clear and own.spent >= _USUAL_STEPS and len(rounds) >= _LEAST_ROUNDS):
        slowed = with_pair_factors(conditions, tuner.factors)
        (outcome,) = yield from run_once("finding the main product", slowed, [start], steps, own)
        rounds.append(section(outcome, "0")["events"])
        made = _made(conditions, np.sum(rounds[len(rounds) // 2 :], axis=0))
        found = largest_product(conditions, made)
        is_clear = found is not None and made[found].value >= _AS_MUCH * max(made[n].value for n in likely)
        if outcome["frozen"]:
            break
        start = Resume(section(outcome, "state"))
        tuner.learn(section(outcome, "0")["fired"])
        steps *= 2 if len(rounds) % _LEAST_ROUNDS == 0 else 1
    budget.spent += own.spent
    return found

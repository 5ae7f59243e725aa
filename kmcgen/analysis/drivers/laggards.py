"""Handing the steps and pairs that hold a regression up to finite differences, where that pays.

Costs are counted in steps and never timed, so that one seed gives one result.
"""

import math
from bisect import bisect_left

from kmcgen.analysis.drivers.campaign import Campaign
from kmcgen.analysis.drivers.differences import Centre, DifferenceRun
from kmcgen.analysis.estimators.differences import LARGEST_CHANGE, Target, step_and_pair_targets
from kmcgen.analysis.estimators.sensitivities import Derivatives
from kmcgen.analysis.results import Sensitivity, Verdict
from kmcgen.analysis.sampling.ensemble import Batches
from kmcgen.analysis.sampling.tasks import Job

_MARGIN = 2  # differences must promise to be this much cheaper, since both forecasts are rough
_NO_PLATEAU_SHARE = 1 / 20  # of the budget; a plateau that is not in sight by then is given up on


class Laggards:
    def __init__(self, campaign: Campaign) -> None:
        self._campaign = campaign
        self._targets = list(step_and_pair_targets(campaign.conditions))
        self._runs: dict[int, DifferenceRun] = {}

    def applied(self, derivatives: Derivatives) -> Derivatives:
        """The regression's results, with every run of differences that is better."""
        for run in self._runs.values():
            value, origin = run.estimate()
            own = derivatives.sensitivity(run.target.weights)
            better = own.verdict == Verdict.NO_PLATEAU or origin.variance < (own.error or math.inf) ** 2
            if origin.trouble == Verdict.CONVERGED and better:
                derivatives = derivatives.with_gradient(
                    derivatives.gradient.given(run.target.weights, value, origin)
                )
        return derivatives

    def _steps_to_go(self, found: Sensitivity, work: int) -> float:
        """By regression; infinite if the budget would end first."""
        budget = self._campaign.budget
        if found.verdict == Verdict.NO_PLATEAU and work >= _NO_PLATEAU_SHARE * budget.limit:
            return math.inf
        to_go = (found.steps_needed or work) - work
        return to_go if to_go <= budget.left else math.inf

    def _offers(self, derivatives: Derivatives, work: int) -> dict[int, tuple[Target, float, float]]:
        """For each laggard: its target, the least that its size may be, and the steps that it is worth."""
        found = self.applied(derivatives).steps_and_pairs(work)
        values = [found[key][target.name] for key, target in self._targets]
        to_go = [self._steps_to_go(value, work) for value in values]
        offers, finite = {}, sorted(filter(math.isfinite, to_go))
        for n, ((_, target), value) in enumerate(zip(self._targets, values, strict=True)):
            if to_go[n] > 0:
                # The run ends sooner only if all that are about as slow are taken over too.
                rivals = len(finite) - bisect_left(finite, to_go[n] / 2)
                # And not at all if it goes on to the end of the budget for another one.
                futile = len(finite) < len(to_go) and math.isfinite(to_go[n])
                worth = 0 if futile else min(to_go[n] / max(rivals, 1), self._campaign.budget.left)
                offers[n] = (target, max(abs(value.value) - 2 * (value.error or 0), 0), worth / _MARGIN)
        return offers

    def take_over(self, derivatives: Derivatives, kept: Batches, work: int) -> Job[None]:
        campaign, budget = self._campaign, self._campaign.budget
        if derivatives.trouble:
            return
        centre = Centre.of(
            campaign, derivatives.tof, kept, campaign.surfaces(), derivatives.gradient.slow_steps
        )
        offers = self._offers(derivatives, work)
        for n, (target, size, worth) in offers.items():
            allowed = float(campaign.settings.allowed_error(size))
            if n not in self._runs and centre.cost(LARGEST_CHANGE / max(size, 1), allowed) < worth:
                self._runs[n] = DifferenceRun(campaign, centre, target, n)
                yield from self._runs[n].choose_step_size(budget.share(1 / 8))

        stuck: set[int] = set()
        while costs := {
            n: cost
            for n, (_, size, worth) in offers.items()
            if n in self._runs and n not in stuck and not self._runs[n].converged
            if (cost := self._runs[n].cost(size)) < worth
        }:
            cheapest = min(costs, key=costs.__getitem__)
            if not (yield from self._runs[cheapest].grow(budget.limit)):
                stuck.add(cheapest)
            offers = self._offers(derivatives, work)

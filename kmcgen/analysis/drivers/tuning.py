"""Finding the fast pairs and slowing them, while the replicas relax. It ends when nothing moves any more."""

import numpy as np

from kmcgen.analysis.drivers.campaign import Campaign
from kmcgen.analysis.estimators.unslowing import with_pair_factors
from kmcgen.analysis.products import nil_seconds, wanted_tofs
from kmcgen.analysis.sampling.ensemble import resumed, run_round
from kmcgen.analysis.sampling.stiffness import products, traffic
from kmcgen.analysis.sampling.tasks import Job, PlainSampler, Task, section
from kmcgen.analysis.sampling.tuner import Tuner, first_round_steps
from kmcgen.common.arrays import Arrays, Floats

_PRODUCTS_TO_SEE = 50  # for each replica; they show that the slow chemistry is running
_SLOW_EVENTS_PER_SITE = 30  # after so many, a replica has forgotten its start, unless it is poisoned
_PATIENCE = 8  # times the work after which the first replica had relaxed
_ROUNDS = 80  # four times what the smallest factor takes


class _Replica:
    """One replica with factors of its own, since a trapped one has other fast pairs than the rest."""

    def __init__(self, campaign: Campaign, number: int, factors: Floats | None, horizon: float) -> None:
        self._horizon, self.is_dead = horizon, False
        self.number, self._user, self.tuner = number, campaign.conditions, Tuner(campaign.conditions, factors)
        self._wanted = wanted_tofs(self._user, campaign.settings.tof)
        self._made = np.zeros(len(self._wanted))
        self.coverages = [np.zeros(len(self._user.model.coverage_names))]  # of each round

    def learn(self, batch: Arrays) -> None:
        user, fired = self._user, batch["fired"]
        self.tuner.learn(fired)
        made = products(user, fired, traffic(user, fired, 1))[self._wanted]
        self._made += made
        self.is_dead = bool(len(made) and not made.any() and batch["time"] > self._horizon)
        self.coverages.append(batch["occupancy"] / (user.coverage_sites * batch["time"]))

    @property
    def is_productive(self) -> bool:
        return bool(self._made.max(initial=0) >= _PRODUCTS_TO_SEE) and not self.is_dead

    def _stays_at(self, coverages: Floats) -> bool:
        """Whether its last two rounds are as near to these as independent sites would be."""
        own, sites = np.array(self.coverages[-2:]), self._user.coverage_sites
        middle = (own + coverages) / 2
        return bool(
            np.all(np.abs(own - coverages) <= 2 * np.sqrt(np.abs(middle * (1 - middle)) / sites) + 1 / sites)
        )

    def is_relaxed(self, usual: Floats) -> bool:
        """It makes the product on the `usual` coverages of the replicas, or has had its time to get there."""
        needed = _SLOW_EVENTS_PER_SITE * max(self._user.sites, 10) * (1 if self.is_productive else 10)
        has_waited = self.tuner.slow_events >= needed or not self.tuner.slow_events
        is_steady = has_waited or (self.is_productive and self._stays_at(usual))
        return self.is_dead or (self.tuner.is_quiet and is_steady)


def _round(campaign: Campaign, stage: str, factors: dict[int, Floats], steps: int) -> Job[list[Arrays]]:
    """One batch of each of these replicas."""
    user = campaign.conditions
    tasks = [
        Task(stage, with_pair_factors(user, own), campaign.starts[n], PlainSampler(), steps, 1, {})
        for n, own in factors.items()
    ]
    outcomes = yield from run_round(tasks, campaign.budget)
    for number, start in zip(factors, resumed(user, outcomes), strict=True):
        campaign.starts[number] = start
    return [section(outcome, "0") for outcome in outcomes]


def tune_together(campaign: Campaign, tuner: Tuner, steps: int = 0) -> Job[Floats]:
    """One factor for each pair, for all replicas, which are relaxed already."""
    budget, replicas = campaign.budget, range(len(campaign.starts))
    limit = min(budget.share(1 / 16), 2 * budget.spent)
    steps = max(2 * first_round_steps(campaign.conditions), steps)
    for number in range(_ROUNDS):
        steps = min(steps, (limit - budget.spent) // (4 * len(replicas)))
        if tuner.is_quiet or steps < 100:
            break
        batches = yield from _round(
            campaign, "choosing what to slow", dict.fromkeys(replicas, tuner.factors), steps
        )
        tuner.learn(np.sum([batch["fired"] for batch in batches], axis=0), len(replicas))
        steps *= 2 if number % 4 == 3 else 1
    return np.where(tuner.factors > 0.7, 1, tuner.factors)


def tune(campaign: Campaign, factors: Floats | None = None, *, beyond_nil: bool = False) -> Job[Floats]:
    """Relax the replicas, and give a factor for each pair. It starts from no slowing, or from `factors`.

    Only `beyond_nil` does it wait for a product that comes too seldom to be measured.
    """
    budget, user = campaign.budget, campaign.conditions
    horizon = np.inf if beyond_nil else nil_seconds(user)
    replicas = [_Replica(campaign, n, factors, horizon) for n in range(len(campaign.starts))]
    limit, steps = budget.share(1 / 8), first_round_steps(user)
    for number in range(_ROUNDS):
        usual = np.median([replica.coverages[-1] for replica in replicas], axis=0)
        waiting = [replica for replica in replicas if not replica.is_relaxed(usual)]
        if len(waiting) < len(replicas):
            limit = min(limit, _PATIENCE * budget.spent)
        steps = min(steps, (limit - budget.spent) // (4 * len(replicas)))
        if not waiting or steps < 100:
            break
        own = {replica.number: replica.tuner.factors for replica in waiting}
        for replica, batch in zip(
            waiting,
            (yield from _round(campaign, "relaxing, and choosing what to slow", own, steps)),
            strict=True,
        ):
            replica.learn(batch)
        steps *= 2 if all(replica.tuner.is_quiet for replica in waiting) or number % 8 == 7 else 1

    if leaders := [replica.tuner.factors for replica in replicas if replica.is_productive]:
        common = np.exp(np.median(np.log(leaders), axis=0))
    else:  # each is trapped in its own way
        common = np.min([replica.tuner.factors for replica in replicas], axis=0)
    if all(replica.is_dead for replica in replicas):
        return common
    return (yield from tune_together(campaign, Tuner(user, common), steps // 8))

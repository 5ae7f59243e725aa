"""What `--method differences` does, for a few pairs of its hundreds of targets."""

from pathlib import Path

import kmcgen
from kmcgen.analysis.drivers.acceleration import climb_for_tofs
from kmcgen.analysis.drivers.campaign import Campaign
from kmcgen.analysis.drivers.differences import Centre, DifferenceRun
from kmcgen.analysis.estimators.differences import step_and_pair_targets
from kmcgen.analysis.products import choose_tof
from kmcgen.analysis.sampling.stationarity import slowest_mode
from kmcgen.analysis.sampling.tasks import Job
from kmcgen.analysis.settings import Budget, Settings
from kmcgen.runtime.conditions import Conditions
from kmcgen.study.execution.executors import executor_for
from kmcgen.study.execution.scheduling import run_job
from kmcgen.study.storage.journal import Journal


def leaders(result: kmcgen.SensitivityResult) -> list[str]:
    return sorted(result.drc, key=lambda name: 2 * result.drc[name].error - abs(result.drc[name].value))[:3]


def _job(conditions: Conditions, settings: Settings, names: list[str]) -> Job[list[kmcgen.Estimate]]:
    campaign = yield from Campaign.begin(conditions, settings, Budget(settings.max_steps))
    if settings.accelerate:
        campaign = (yield from climb_for_tofs(campaign, 1))[0].last_campaign()
    limit, found = campaign.budget.limit, []
    relaxed, _ = yield from campaign.relax(limit, lambda _: True)
    slow_steps = slowest_mode(campaign.conditions, relaxed)[0]
    centre = Centre.of(
        campaign, choose_tof(conditions, settings.tof), relaxed, campaign.surfaces(), slow_steps
    )
    targets = {target.name: target for _, target in step_and_pair_targets(campaign.conditions)}
    for number, name in enumerate(names):
        run = DifferenceRun(campaign, centre, targets[name], number)
        yield from run.choose_step_size(limit)
        while not run.estimate()[1].variance <= settings.tol**2 and (yield from run.grow(limit)):
            pass
        (value, origin), factor = run.estimate(), dict(campaign.conditions.factors).get(name, 1)
        found.append(kmcgen.Estimate(factor * value, factor * origin.variance**0.5))
    return found


def by_differences(folder: Path, settings: Settings, names: list[str]) -> list[kmcgen.Estimate]:
    with executor_for(None, None, 6) as executor:
        job = _job(Conditions.of(kmcgen.load(folder), None, {}), settings, names)
        return run_job(job, executor, Journal(None), lambda *_: None)

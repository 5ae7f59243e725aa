"""The default driver: regression on one growing run, and differences where those are cheaper."""

import math
from dataclasses import replace

import numpy as np

from kmcgen.analysis.drivers.campaign import Campaign, brevity
from kmcgen.analysis.drivers.laggards import Laggards
from kmcgen.analysis.estimators.channels import choose_channels
from kmcgen.analysis.estimators.moments import WINDOW_BLOCKS, BlockSampler, Room, activity
from kmcgen.analysis.estimators.regression import WINDOWS_PER_BATCH, regression_derivatives
from kmcgen.analysis.estimators.sensitivities import Derivatives
from kmcgen.analysis.estimators.survey import SURVEY_BLOCKS, Survey, SurveySampler
from kmcgen.analysis.findings import overall
from kmcgen.analysis.results import SensitivityResult
from kmcgen.analysis.sampling.ensemble import (
    FIRST_BATCHES,
    Batches,
    Ensemble,
    power_of_two_below,
    resumed,
    run_round,
)
from kmcgen.analysis.sampling.stationarity import stationary_part
from kmcgen.analysis.sampling.tasks import Job, News, Task, section
from kmcgen.analysis.settings import Settings
from kmcgen.runtime.boxes import box_grid
from kmcgen.runtime.conditions import Conditions

_SHORTEST_BLOCK = 512  # steps; with fewer, the moments cost more than a tenth of the run
_LONGEST_BLOCK = 2**18  # one call of the kernel
_BOXES_PER_STEP = 4  # so that reading the chosen ones costs about a quarter of a block's steps
_BLOCKS_PER_BATCH = 8 * WINDOW_BLOCKS * WINDOWS_PER_BATCH  # four windows, to see a drift from the start
# A rare excursion, such as a pair of domain walls, leaves no trace in a run that is too short to have
# one. So however small its errors look, a batch has this many steps a site, up to the second number.
_LEAST_STEPS_PER_SITE = 1000
_LEAST_BATCH_AT_MOST = 2**19  # a first round then takes about three seconds
_BLOCKS_PER_BOX = 200  # of the first round; a feature that is fitted to fewer adds more noise than it takes
_SURVEY_BATCHES = 2  # a sixth of the first round, and it serves as burn-in too
# A survey can only choose by what it has seen. It is repeated, and the run starts anew, if it was short
# against the TOF's correlation time or against the run; but only if the run must double in any case.
_MEMORIES_IN_A_SURVEY = 30
_OUTGROWN = 64
_MOST_CANDIDATES = 1024  # for control variates, the busiest; a survey has about so many blocks


def _least_batch(conditions: Conditions, settings: Settings) -> int:
    if settings.one_arrangement:  # many of those are long enough together
        return 0
    return min(_LEAST_STEPS_PER_SITE * conditions.sites, _LEAST_BATCH_AT_MOST)


def least_work(conditions: Conditions, settings: Settings) -> int:
    """The steps before a ladder may end, however small its errors look."""
    return FIRST_BATCHES * settings.replicas * _least_batch(conditions, settings) // brevity(conditions)


class RegressionRun:
    """The replicas under one choice of features."""

    def __init__(
        self, campaign: Campaign, sampler: BlockSampler, ensemble: Ensemble, surveyed: float
    ) -> None:
        self.campaign, self.sampler, self.ensemble, self.surveyed = campaign, sampler, ensemble, surveyed

    @staticmethod
    def begin(
        campaign: Campaign,
        pilot: Batches,
        batch_steps: int = 0,
        survey_steps: float = 0,
        *,
        share: float = 1 / 2,
    ) -> Job["RegressionRun"]:
        conditions, budget, replicas = campaign.conditions, campaign.budget, len(campaign.starts)
        channels = choose_channels(conditions, pilot["occupancy"].sum(axis=(0, 1)), campaign.surfaces())
        grid = box_grid(conditions.model, conditions.size, channels)
        reading = (grid.n_boxes + 2 * conditions.sites) / _BOXES_PER_STEP
        wanted = min(power_of_two_below(max(_SHORTEST_BLOCK, reading)), _LONGEST_BLOCK)
        # The rest is held back, in case the first round shows that there are several states to analyse.
        spare = budget.share(share)
        least = _BLOCKS_PER_BATCH * wanted
        # The noise of a fast step's score goes with the window, and a slowed run has little else.
        finer = brevity(conditions) if campaign.is_brief else 1
        least = (
            least // (2 * finer)
            if campaign.is_brief
            else max(least, _least_batch(conditions, campaign.settings))
        )
        batch_steps = campaign.batch_steps(spare, max(batch_steps, least))
        block_steps = min(wanted // finer, max(1, 2 * batch_steps // _BLOCKS_PER_BATCH))
        sampler = BlockSampler.designed(conditions, pilot, block_steps)
        if finer > 1:
            sampler = replace(sampler, usual_block=wanted)

        most = FIRST_BATCHES * replicas * batch_steps // wanted // _BLOCKS_PER_BOX if channels else 0
        surveyed, n_controls = math.inf, sampler.design.n_controls
        n_scores = max(min(int(np.sum(activity(conditions, pilot) > 0)), _MOST_CANDIDATES), n_controls)
        if most or (n_scores > n_controls and block_steps >= wanted // finer):
            steps = max(_SURVEY_BATCHES * batch_steps, power_of_two_below(1.5 * survey_steps / replicas))
            survey = replace(sampler.design, steps=max(steps // SURVEY_BLOCKS, block_steps))
            if most:
                survey = replace(survey, channels=channels, boxes=grid.features(channels))
            tasks = [
                Task(
                    campaign.named("trial run"), conditions, s, SurveySampler(survey, n_scores), steps, 1, {}
                )
                for s in campaign.starts
            ]
            outcomes = yield from run_round(tasks, budget)
            campaign.starts = list(resumed(conditions, outcomes))
            found = Survey(survey, [section(outcome, "0") for outcome in outcomes])
            sampler, surveyed = (
                found.applied_to(sampler, min(most, Room.of(conditions).boxes)),
                steps * replicas,
            )
        return RegressionRun(campaign, sampler, campaign.ensemble("sampling", sampler, batch_steps), surveyed)

    def moved_to(self, campaign: Campaign, batch_steps: int) -> "RegressionRun":
        """A new run with the same features, for rates at which the surface is much the same."""
        sampler = self.sampler
        if batch_steps * 2 < _BLOCKS_PER_BATCH * sampler.design.steps:  # the budget allows no longer batches
            block_steps = max(1, 2 * batch_steps // _BLOCKS_PER_BATCH)
            sampler = replace(sampler, design=replace(sampler.design, steps=block_steps))
        return RegressionRun(
            campaign, sampler, campaign.ensemble("sampling", sampler, batch_steps), self.surveyed
        )

    @property
    def first_batch_steps(self) -> int:
        return _BLOCKS_PER_BATCH // 2 * self.sampler.design.steps

    @property
    def work(self) -> int:
        return self.ensemble.steps

    @property
    def can_grow(self) -> bool:
        return self.ensemble.can_grow(self.campaign.budget, self.campaign.budget.limit)

    def next_round(
        self, steps_needed: float, memory: float, *, with_news: bool = False
    ) -> Job["RegressionRun"]:
        campaign, run = self.campaign, self
        wanted = max(_MEMORIES_IN_A_SURVEY * memory, self.work / _OUTGROWN)
        if self.surveyed < wanted and min(steps_needed, campaign.budget.left / 2) >= 2 * self.work:
            # Twice as long as is wanted now, so that it need not be repeated soon.
            survey_steps = min(max(2 * wanted, self.work / 8), self.work)
            run = yield from RegressionRun.begin(
                campaign, self.ensemble.after(1 / 2), self.ensemble.batch_steps, survey_steps
            )
            self.ensemble.forget()
        yield from campaign.grow(run.ensemble, campaign.budget.limit, with_news=with_news)
        return run


def _news(run: RegressionRun, laggards: Laggards, derivatives: Derivatives, steps_to_go: float) -> News:
    campaign, work = run.campaign, run.work

    def so_far(_: object) -> SensitivityResult:
        known = derivatives
        if run.work > work:  # some parts of the next round are in
            kept, trouble = stationary_part(run.ensemble)
            found = regression_derivatives(
                campaign.conditions, campaign.settings, known.tof, run.sampler, kept, trouble
            )
            known = laggards.applied(found)
        return known.result(campaign.budget.spent, list(campaign.notes))

    name = campaign.conditions.model.tof_names[derivatives.tof]
    estimate = f"TOF {name} = {derivatives.averages['tof'][name]}"
    return News(so_far, estimate, max(steps_to_go, run.ensemble.next_round))


def run_auto(campaign: Campaign, tof: int) -> Job[Derivatives]:
    run = yield from RegressionRun.begin(campaign, campaign.pilot)
    yield from campaign.grow(run.ensemble, campaign.budget.limit, with_news=True)
    laggards, has_told_drcs = Laggards(campaign), False
    while True:
        kept, trouble = stationary_part(run.ensemble)
        needed, memory = math.inf, 0.0
        if not (has_told_drcs := has_told_drcs and not trouble):
            yield campaign.news(kept, trouble)
        if not run.can_grow or (not trouble and np.any(kept["made"][..., tof])):
            derivatives = regression_derivatives(
                campaign.conditions, campaign.settings, tof, run.sampler, kept, trouble
            )
            if not laggards.applied(derivatives).converged(run.work):
                yield from laggards.take_over(derivatives, kept, run.work)
            derivatives = laggards.applied(derivatives)
            if derivatives.converged(run.work) or not run.can_grow:
                return derivatives
            needed = overall(derivatives.steps_and_pairs(run.work))["steps_needed"] or math.inf
            memory = derivatives.memory
            yield _news(run, laggards, derivatives, needed - run.work)
            has_told_drcs = True
        del kept  # or its batches would outlive their merging
        run = yield from run.next_round(needed, memory, with_news=not has_told_drcs)

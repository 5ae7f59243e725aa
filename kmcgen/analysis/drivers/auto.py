"""The default driver: regression on one growing run, and CFD only where that is cheaper."""

from collections.abc import Callable

from kmcgen.analysis.drivers.campaign import Campaign
from kmcgen.analysis.estimators.cfd import CoupledRun, cost_of_a_step
from kmcgen.analysis.estimators.moments import WINDOW_BLOCKS, BlockSampler
from kmcgen.analysis.estimators.regression import WINDOWS_PER_BATCH, regression_derivatives
from kmcgen.analysis.estimators.sensitivities import Derivatives
from kmcgen.analysis.results import Verdict
from kmcgen.analysis.sampling.ensemble import FIRST_BATCHES, Batches, Ensemble, power_of_two_below
from kmcgen.analysis.sampling.stationarity import slowest_mode, stationary_part
from kmcgen.analysis.sampling.tasks import Job
from kmcgen.errors import KmcgenError

Stop = Callable[[Derivatives], bool]

_SHORTEST_BLOCK = 256  # steps; with fewer, the moments cost more than a tenth of the run
_LONGEST_BLOCK = 2**18  # one call of the kernel
# CFD needs a build and a pilot run, which only a large saving repays.
_SAVING_TO_TRY_CFD = 3e8
_PILOT_SHARE = 0.1  # of the saving; what may be spent on finding out whether it is real


def all_converged(derivatives: Derivatives) -> bool:
    return all(drs.converged for drs in derivatives.drs(0).values())


def _block_steps(campaign: Campaign, batch_steps: int) -> int:
    """Correlations last for a number of steps that grows with the lattice."""
    wanted = max(_SHORTEST_BLOCK, power_of_two_below(campaign.conditions.sites / 4))
    three_levels_fit = max(1, batch_steps // (4 * WINDOW_BLOCKS * WINDOWS_PER_BATCH))
    return min(wanted, three_levels_fit, _LONGEST_BLOCK)


def run_auto(campaign: Campaign, tof: int, stop: Stop = all_converged) -> Job[Derivatives]:
    conditions, budget = campaign.conditions, campaign.budget
    batch_steps = campaign.batch_steps(budget.limit)
    sampler = BlockSampler.designed(conditions, campaign.pilot, _block_steps(campaign, batch_steps))
    ensemble = campaign.ensemble("sampling", sampler, batch_steps)
    coupled: list[CoupledRun] | None = None
    while True:
        yield from campaign.grow(ensemble, budget.limit)
        kept, trouble = stationary_part(ensemble)
        unseen = not kept["made"][..., tof].any()
        if (trouble or unseen) and ensemble.can_grow(budget, budget.limit):
            continue
        derivatives = regression_derivatives(conditions, campaign.settings, tof, sampler, kept, trouble)
        if coupled is None and not stop(derivatives):
            coupled = yield from _cfd_where_cheaper(campaign, derivatives, ensemble, kept)
        for run in coupled or ():
            derivatives = _with_the_better(derivatives, run)
        if stop(derivatives) or not ensemble.can_grow(budget, budget.limit):
            return derivatives


def _with_the_better(derivatives: Derivatives, run: CoupledRun) -> Derivatives:
    value, origin = run.estimate(derivatives.gradient.bounds[run.step])
    candidate = derivatives.with_gradient(derivatives.gradient.replacing(run.step, value, origin))
    old, new = (list(f.drs(0).values())[run.step] for f in (derivatives, candidate))
    better = new.converged and not (old.converged and (old.error or 0) < (new.error or 0))
    return candidate if better else derivatives


def _cfd_where_cheaper(
    campaign: Campaign, derivatives: Derivatives, ensemble: Ensemble, kept: Batches
) -> Job[list[CoupledRun] | None]:
    """Try CFD on the steps that hold the run up. None means that it is too early to tell."""
    conditions, budget = campaign.conditions, campaign.budget
    work = ensemble.after(0).steps
    drs = list(derivatives.drs(work).values())
    if derivatives.trouble or any(s.verdict not in (Verdict.CONVERGED, Verdict.BUDGET_SPENT) for s in drs):
        return None
    needs = [s.steps_needed or work for s in drs]
    laggards = [n for n, s in enumerate(drs) if not s.converged and needs[n] > max(needs) / 4]
    saving = max(needs) - max([work, *(need for n, need in enumerate(needs) if n not in laggards)])
    slow_steps, _ = slowest_mode(conditions, kept)
    pilot = 2 * CoupledRun.shortest_batch(conditions, slow_steps) * FIRST_BATCHES * len(campaign.starts)
    if saving < _SAVING_TO_TRY_CFD or pilot > _PILOT_SHARE * min(saving, budget.left):
        return None
    try:
        cost = cost_of_a_step(conditions)
    except KmcgenError:  # the doubled model is too large
        return []

    runs: list[CoupledRun] = []
    for step in laggards:
        limit, bound = budget.share(1 / (len(laggards) - len(runs) + 1)), derivatives.gradient.bounds[step]
        run = CoupledRun(
            conditions,
            campaign.settings,
            derivatives.tof,
            step,
            ensemble.surfaces(),
            slow_steps=slow_steps,
            allowed_steps=limit - budget.spent,
        )
        yield from run.ensemble.grow(budget, limit)
        # The verdict on a pilot that has seen too little to have a variance is "not cheaper".
        while run.ensemble.can_grow(budget, limit) and not run.excess(bound) <= 1:
            if not run.work * run.excess(bound) * cost * len(laggards) < saving:
                return runs
            yield from run.ensemble.grow(budget, limit)
        runs.append(run)
    return runs

"""The default driver: regression on one growing run, and CFD only where that is cheaper."""

from collections.abc import Callable

from kmcgen.analysis.drivers.campaign import Context
from kmcgen.analysis.estimators.cfd import CoupledRun, cost_of_a_step
from kmcgen.analysis.estimators.moments import WINDOW_BLOCKS, BlockSampler
from kmcgen.analysis.estimators.regression import WINDOWS_PER_BATCH, regression_findings
from kmcgen.analysis.estimators.sensitivities import Findings
from kmcgen.analysis.results import Verdict
from kmcgen.analysis.sampling.ensemble import FIRST_BATCHES, Batches, Ensemble, power_of_two_below
from kmcgen.analysis.sampling.stationarity import slowest_mode, stationary_part
from kmcgen.analysis.sampling.tasks import Job
from kmcgen.errors import KmcgenError
from kmcgen.runtime.averages import production

Stop = Callable[[Findings], bool]

_SHORTEST_BLOCK = 256
_LONGEST_BLOCK = 2**18
# CFD needs a build and a pilot run, which only a large saving repays.
_SAVING_TO_TRY_CFD = 3e8
_PILOT_SHARE = 0.1


def all_converged(findings: Findings) -> bool:
    return all(drs.converged for drs in findings.drs(0).values())


def _block_steps(context: Context, batch_steps: int) -> int:
    """Correlations last for a number of steps that grows with the lattice."""
    wanted = max(_SHORTEST_BLOCK, power_of_two_below(context.conditions.sites / 4))
    three_levels_fit = max(1, batch_steps // (4 * WINDOW_BLOCKS * WINDOWS_PER_BATCH))
    return min(wanted, three_levels_fit, _LONGEST_BLOCK)


def run_auto(context: Context, tof: int, stop: Stop = all_converged) -> Job[Findings]:
    conditions, budget = context.conditions, context.budget
    batch_steps = context.batch_steps(budget.limit)
    sampler = BlockSampler.designed(conditions, context.pilot, _block_steps(context, batch_steps))
    ensemble = context.ensemble("sampling", sampler, batch_steps)
    coupled: list[CoupledRun] | None = None
    while True:
        yield from context.grow(ensemble, budget.limit)
        kept, trouble = stationary_part(ensemble)
        unseen = not production(conditions, kept.pick("exposure"))[..., tof].any()
        if (trouble or unseen) and ensemble.can_grow(budget, budget.limit):
            continue
        findings = regression_findings(conditions, context.settings, tof, sampler, kept, trouble)
        if coupled is None and not stop(findings):
            coupled = yield from _cfd_where_cheaper(context, findings, ensemble, kept)
        for run in coupled or ():
            findings = _with_the_better(findings, run)
        if stop(findings) or not ensemble.can_grow(budget, budget.limit):
            return findings


def _with_the_better(findings: Findings, run: CoupledRun) -> Findings:
    value, origin = run.estimate(findings.gradient.bounds[run.step])
    candidate = findings.with_gradient(findings.gradient.replacing(run.step, value, origin))
    old, new = (list(f.drs(0).values())[run.step] for f in (findings, candidate))
    better = new.converged and not (old.converged and (old.error or 0) < (new.error or 0))
    return candidate if better else findings


def _cfd_where_cheaper(
    context: Context, findings: Findings, ensemble: Ensemble, kept: Batches
) -> Job[list[CoupledRun] | None]:
    """Try CFD on the steps that hold the run up. None means that it is too early to tell."""
    conditions, budget = context.conditions, context.budget
    work = ensemble.after(0).steps
    drs = list(findings.drs(work).values())
    if findings.trouble or any(s.verdict not in (Verdict.CONVERGED, Verdict.BUDGET_SPENT) for s in drs):
        return None
    needs = [s.steps_needed or work for s in drs]
    laggards = [n for n, s in enumerate(drs) if not s.converged and needs[n] > max(needs) / 4]
    saving = max(needs) - max([work, *(need for n, need in enumerate(needs) if n not in laggards)])
    slow_steps, _ = slowest_mode(conditions, kept)
    pilot = 2 * CoupledRun.shortest_batch(conditions, slow_steps) * FIRST_BATCHES * len(context.starts)
    if saving < _SAVING_TO_TRY_CFD or pilot > _PILOT_SHARE * min(saving, budget.left):
        return None
    try:
        cost = cost_of_a_step(conditions)
    except KmcgenError:  # the doubled model is too large
        return []

    runs: list[CoupledRun] = []
    for step in laggards:
        limit, bound = budget.share(1 / (len(laggards) - len(runs) + 1)), findings.gradient.bounds[step]
        run = CoupledRun(
            conditions,
            context.settings,
            findings.tof,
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

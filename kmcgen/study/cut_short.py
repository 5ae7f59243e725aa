"""What a study gives if it is stopped early: what is known, marked as such, or else no numbers."""

import math
from dataclasses import dataclass, replace

import numpy as np

from kmcgen.analysis.results import (
    SensitivityResult,
    SteadyState,
    Verdict,
    as_sensitivities,
    in_trouble,
    judged,
)
from kmcgen.analysis.transient_result import Film, TransientResult
from kmcgen.common.stopping import NOTHING_KNOWN, STOPPED_EARLY
from kmcgen.runtime.averages import RunResult, uniform_averages
from kmcgen.runtime.conditions import Conditions


@dataclass(frozen=True, kw_only=True)
class _LadderRun(RunResult, SteadyState):
    """It has a verdict, but no one trajectory."""

    frozen: bool = False


def steady_state_so_far(conditions: Conditions, known: SteadyState | None) -> SteadyState:
    if known is not None:
        note = f"{STOPPED_EARLY}: these values are from the last finished round"
        return replace(in_trouble(known, Verdict.BUDGET_SPENT), notes=(note, *known.notes))
    return SteadyState(
        **uniform_averages(conditions, math.nan, None),
        kmc_steps=0,
        notes=(NOTHING_KNOWN,),
        **judged(Verdict.TOO_FEW_EVENTS),
    )


def sensitivities_so_far(conditions: Conditions, known: SteadyState | None, tof: str) -> SensitivityResult:
    return as_sensitivities(steady_state_so_far(conditions, known), tof)


def run_so_far(conditions: Conditions, known: SteadyState | None) -> RunResult:
    state = steady_state_so_far(conditions, known)
    return _LadderRun(**vars(state), events={}, time=math.nan, end_time=math.nan, batches={})


def transient_so_far(conditions: Conditions, known: TransientResult | None) -> TransientResult:
    if known is not None:
        first, *others = known.notes or ("these values are from the last finished round",)
        return replace(known, complete=False, notes=(f"{STOPPED_EARLY}: {first}", *others))
    model = conditions.model
    return TransientResult(
        times=(),
        tof=dict.fromkeys(model.tof_names, ()),
        coverage=dict.fromkeys(model.coverage_names, ()),
        programmes={},
        replicas=0,
        kmc_steps=0,
        complete=False,
        notes=(f"{STOPPED_EARLY}, before two replicas had come to the first time",),
        film=Film(model, conditions.size, np.zeros(0), np.zeros((0, conditions.sites), dtype=int)),
    )

"""Where every result is put together: plain, slowed, averaged or stored.

An estimator gives `SUMS` of each TOF's derivatives. Verdicts, and all that follows, are made here.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

from kmcgen.analysis.results import Response, Selectivity, Sensitivity, SteadyState, Verdict, judged, worst
from kmcgen.model.pairs import pairs
from kmcgen.model.parameters import energies_of, pressures
from kmcgen.model.rates import Rates
from kmcgen.model.steps import step_names
from kmcgen.model.thermochemistry import BOLTZMANN_EV
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate

# Each has its own error, so each is estimated, extrapolated and averaged by itself.
SUMS = ("drs", "drc", "per_unit", "thermodynamic_drc", "group_drc")
Fields = dict[str, Any]  # of a `Response`
Result = TypeVar("Result", bound=SteadyState)


def by_error(excess: float, work: float, trouble: Verdict = Verdict.CONVERGED) -> Fields:
    """The verdict on a value whose error is `excess` times the allowed, and the steps that would mend it."""
    too_noisy = Verdict.BUDGET_SPENT if math.isfinite(excess) else Verdict.TOO_FEW_EVENTS
    verdict = worst(Verdict.CONVERGED if excess <= 1 else too_noisy, trouble)
    needed = int(work * min(excess, 1e9) ** 2) if verdict == Verdict.BUDGET_SPENT and excess > 1 else None
    return judged(verdict) | {"steps_needed": needed}


def judge(
    value: float, error: float, method: str, trouble: Verdict, allowed: float, work: int
) -> Sensitivity:
    verdict = by_error(error / allowed if math.isfinite(value) else math.inf, work, trouble)
    return Sensitivity(value, error if math.isfinite(error) else None, method, **verdict)


def overall(response: Mapping[str, Any]) -> Fields:
    """The verdict of a result, and the work that it needs: the worst over every DRS and DRC."""
    values = [*response["drs"].values(), *response["drc"].values()]
    needed = max((value.steps_needed for value in values if value.steps_needed), default=None)
    return judged(worst(*(value.verdict for value in values))) | {"steps_needed": needed}


def allowing_for_bias(result: Result) -> Result:
    """Each value is judged by its own error, which has the bias in it. The whole has a bound too."""
    is_open = result.converged and result.acceleration and not result.acceleration.within_bound
    return replace(result, **judged(Verdict.BUDGET_SPENT)) if is_open else result


def _times(own: Sensitivity, factor: float) -> Sensitivity:
    if not factor:
        return replace(own, value=0.0, error=0.0, **by_error(0, 0))
    return replace(
        own, value=own.value * factor, error=None if own.error is None else own.error * abs(factor)
    )


def from_sums(conditions: Conditions, sums: Mapping[str, dict[str, Sensitivity]]) -> Fields:
    """With the reaction orders and all else that is a multiple of a parameter's sum."""
    rates, units, per_unit = conditions.rates, conditions.directions.units, sums["per_unit"]
    parameters = {name: _times(own, rates.value(name) / (units[name] or 1)) for name, own in per_unit.items()}
    return {
        **sums,
        "parameters": parameters,
        "slopes": {name: _times(own, 1 / units[name]) for name, own in per_unit.items() if units[name]},
        "reaction_orders": {name: parameters[name] for name in pressures(rates) if name in parameters},
        "activation_energy": parameters.get("T") and _times(parameters["T"], BOLTZMANN_EV * rates.value("T")),
    }


def put_together(
    rates: Rates,
    observable: str,
    of_tofs: Mapping[str, Fields],
    of_shares: Mapping[str, tuple[Estimate, Fields]],
) -> Fields:
    """What a `SensitivityResult` says of sensitivities, from the responses of its TOFs and selectivities."""
    model = rates.model
    return {
        **of_tofs[observable],
        **overall(of_tofs[observable]),
        "observable": observable,
        "other_tofs": {name: Response(**own) for name, own in of_tofs.items() if name != observable},
        "selectivity": {name: Selectivity(fraction=share, **own) for name, (share, own) in of_shares.items()},
        "pairs": {pair.name: tuple(step_names(model)[n] for n in pair.steps) for pair in pairs(model)},
        "energies": energies_of(rates),
    }

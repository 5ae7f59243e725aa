"""Which TOFs an analysis is about: the one that it analyses, those that it must know, and the products."""

from collections.abc import Collection, Mapping

import numpy as np

from kmcgen.analysis.results import RESOLVED, Verdict
from kmcgen.analysis.settings import TOF_TOLERANCE, Settings
from kmcgen.common.arrays import Floats
from kmcgen.errors import KmcgenError
from kmcgen.model.chemistry import counts_every_gas, gases
from kmcgen.model.conversions import possible_processes
from kmcgen.model.core import ELECTRONS, Model
from kmcgen.model.lowering import base_rates
from kmcgen.model.observables import tof_number
from kmcgen.model.production import can_be_produced, no_product_remarks, why_never_produced
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate

_MAIN_GAS = 0.1  # of the largest net rate; a trace would take a hundred times as long, or for ever
NEGLIGIBLE_SHARE = 0.1  # of the tolerance; a product with less cannot move the selectivity to another
_NIL = 1e-8  # per site and second: one molecule in three years


def likely_products(conditions: Conditions) -> list[str]:
    """The gases of a Zacros model that it can make, as a guess ranks them before anything has run.

    First comes the one at the lowest pressure, and among those the one that leaves the surface fastest.
    """
    model, rates, releases = conditions.model, conditions.rates, dict[str, float]()
    constants = base_rates(rates, conditions.size)
    for process in (model.active[number] for number in possible_processes(rates)):
        for gas in (name for name, count in process.tof_count if count > 0 and name != ELECTRONS):
            releases[gas] = max(releases.get(gas, 0), constants[process.name])
    pressures = {name: rates.energy(gas.pressure, gas.source) for name, gas in gases(model).items()}
    made = (
        n for n, can in zip(model.tof_names, can_be_produced(rates), strict=True) if can and n in releases
    )
    return sorted(made, key=lambda name: (pressures.get(name, 0), -releases[name]))


def largest_product(conditions: Conditions, made: Mapping[str, Estimate]) -> str | None:
    """The gas of which most is made; or, of several that are alike within their errors, the likeliest."""
    clear = {n: made[n] for n in likely_products(conditions) if made[n].value > 3 * (made[n].error or 0)}
    most = max(clear.values(), key=lambda own: own.value, default=Estimate(0, 0))
    for name, own in clear.items():
        if most.value - own.value <= 2 * np.hypot(most.error or 0, own.error or 0) + 1e-9 * most.value:
            return name
    return None


def default_tof(conditions: Conditions) -> str:
    """Where nothing has been run: the first TOF, or a Zacros model's likeliest product."""
    model = conditions.model
    likely = likely_products(conditions) if counts_every_gas(model) else []
    return likely[0] if likely else model.tof_names[tof_number(model, None)]


def choose_tof(conditions: Conditions, name: str | None) -> int:
    """The number of the TOF to analyse; refuses one that can be seen to be zero."""
    model, rates = conditions.model, conditions.rates
    number = tof_number(model, name or default_tof(conditions))
    if can_be_produced(rates)[number] and conditions.books.can_make(number):
        return number
    cause = f"{model.tof_names[number]} is zero, because {why_never_produced(rates, number)}"
    remarks = no_product_remarks(rates)
    raise KmcgenError(
        f"{remarks[0]}. The TOF {cause}" if remarks else f"the TOF {cause}, so it has no sensitivity"
    )


def solved_tof(conditions: Conditions, name: str | None, tofs: Mapping[str, Estimate]) -> int | None:
    """The same where the TOFs are known already. None if none was named, and there is none to analyse."""
    if name is None and not any(can_be_produced(conditions.rates)):
        return None
    if name is None and counts_every_gas(conditions.model):
        name = largest_product(conditions, tofs)
    return choose_tof(conditions, name)


def _asked_for(model: Model, name: str | None) -> list[int]:
    return [n for n, own in enumerate(model.tof_names) if name in (None, own) or not counts_every_gas(model)]


def wanted_tofs(conditions: Conditions, name: str | None) -> list[int]:
    """Those that can be made, of all that the model counts; of a Zacros model, only a gas that is named."""
    can = can_be_produced(conditions.rates)
    return [number for number in _asked_for(conditions.model, name) if can[number]]


def watched_tofs(conditions: Conditions, name: str | None) -> list[int]:
    """Those by which a model counts as stiff or poisoned: the one that is named, or else all."""
    return [n for n in wanted_tofs(conditions, name) if name in (None, conditions.model.tof_names[n])]


def nil_tof(conditions: Conditions) -> float:
    """Per cell and second. No experiment could measure a smaller one."""
    return _NIL * conditions.sites / conditions.cells


def nil_seconds(conditions: Conditions) -> float:
    """The time in which a replica shows whether a TOF is nil: a dozen molecules would be made if not."""
    return 12 / (nil_tof(conditions) * conditions.cells)


def main_tofs(model: Model, name: str | None, values: Floats, possible: Collection[bool]) -> list[int]:
    """Those that a steady state must know well: the wanted ones, and each Zacros gas that matters."""
    sizes = np.abs(values) * list(possible)
    is_main = np.isin(np.arange(len(sizes)), _asked_for(model, name))
    if counts_every_gas(model) and sizes.any():
        is_main = (is_main & (name is not None)) | (sizes > _MAIN_GAS * sizes.max())
    return list(np.flatnonzero(is_main & np.array(list(possible), dtype=bool)).tolist())


def is_resolved(tof: Estimate) -> bool:
    """Whether it stands well clear of zero."""
    return bool(tof.value and tof.error is not None and tof.error <= RESOLVED * abs(tof.value))


def unresolved_notes(conditions: Conditions, tofs: Mapping[str, Estimate], but: str = "") -> list[str]:
    """Names the TOFs that could be made, and whose errors are as large as they are."""
    names = [
        name
        for (name, tof), can in zip(tofs.items(), can_be_produced(conditions.rates), strict=True)
        if can and name != but and tof.error and tof.error >= abs(tof.value)
    ]
    note = (
        f"too few events to tell the TOF of {', '.join(names)} from zero; read the error, which covers "
        "what the run may have missed, as an upper limit"
    )
    return [note] * bool(names)


def verdict_of_tofs(
    model: Model, settings: Settings, tofs: Mapping[str, Estimate], possible: Collection[bool]
) -> tuple[Verdict, float]:
    """For a steady state without sensitivities. With it comes the largest error over what is allowed."""
    found = list(tofs.values())
    main = [
        found[n] for n in main_tofs(model, settings.tof, np.array([tof.value for tof in found]), possible)
    ]
    errors = (tof.error / abs(tof.value) if tof.value and tof.error is not None else np.inf for tof in main)
    excess = max(errors, default=0) / (TOF_TOLERANCE * settings.tol)
    if excess <= 1:
        return Verdict.CONVERGED, excess
    return Verdict.BUDGET_SPENT if all(map(is_resolved, main)) else Verdict.TOO_FEW_EVENTS, excess


def leading_tof(model: Model, made: Mapping[str, float]) -> str:
    """The one to show where none was analysed: the first, or of a Zacros model the one that is made most."""
    if not counts_every_gas(model):
        return min(made, key=lambda name: name == ELECTRONS, default="")
    return max(made, key=lambda name: (name != ELECTRONS, np.nan_to_num(made[name])), default="")

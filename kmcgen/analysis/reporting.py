"""A result as it is reported: in the user's unit, and with selectivities only for its products."""

import math
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from kmcgen.analysis.results import SensitivityResult, stands_out
from kmcgen.model.groups import overlap_notes
from kmcgen.model.units import units_in_a_cell
from kmcgen.runtime.averages import RATES, Averages, current_of
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.selectivities import selectivity_products
from kmcgen.runtime.statistics import Estimate

Result = TypeVar("Result", bound=Averages)
_ROUNDING = 1e-9


def _products_cancel(conditions: Conditions, result: Averages) -> bool:
    """Whether a named one is used up as fast as the others are made, for all that is known."""
    tofs = [result.tof[name] for name in conditions.products]
    if not any(own.value < 0 and stands_out(own) for own in tofs):
        return False
    noise = math.hypot(*(own.error or 0 for own in tofs)) + _ROUNDING * max(abs(own.value) for own in tofs)
    return not stands_out(Estimate(sum(own.value for own in tofs), noise))


def _shares(conditions: Conditions, result: Averages) -> dict[str, Estimate]:
    """Where a selectivity has sensitivities, it is the one that they go with."""
    names, values = list(result.tof), np.nan_to_num([own.value for own in result.tof.values()])
    products = conditions.products or [
        names[n] for n in selectivity_products(conditions, values, range(len(names)))
    ]
    known = result.shares | {name: own.fraction for name, own in getattr(result, "selectivity", {}).items()}
    return {
        name: known[name]
        for name in names
        if name in products and name in known and np.isfinite(known[name].value) and not result.poisoning
    }


def _notes_on_products(conditions: Conditions, result: Averages) -> list[str]:
    tofs = {name: result.tof[name] for name in conditions.products if stands_out(result.tof[name])}
    used = [name for name, own in tofs.items() if own.value < 0]
    note = (
        f"--products names {', '.join(used)}, which is used up and not made here, "
        "so the selectivities do not lie between 0 and 1"
    )
    return [note] * (0 < len(used) < len(tofs))


def reported(conditions: Conditions, result: Result) -> Result:
    """A result that has been through this stays as it is."""
    factor = units_in_a_cell(conditions.model, result.per) / units_in_a_cell(conditions.model, conditions.per)

    def scaled(rates: dict[str, Estimate]) -> dict[str, Estimate]:
        return {name: own.times(factor) for name, own in rates.items()}

    changes: dict[str, Any] = {key: scaled(getattr(result, key)) for key in RATES}
    if slowing := result.acceleration:
        ladder = tuple(replace(rung, tof=scaled(rung.tof)) for rung in slowing.ladder)
        changes["acceleration"] = replace(slowing, ladder=ladder)
    if states := getattr(result, "states", None):
        changes["states"] = tuple(reported(conditions, state) for state in states)
    if _products_cancel(conditions, result):
        shares = {}
        notes = ["the TOFs of --products cancel, so they have no selectivities; name only what is made"]
        if isinstance(result, SensitivityResult):
            changes["selectivity"] = {}
    else:
        shares, notes = _shares(conditions, result), _notes_on_products(conditions, result)
    notes += overlap_notes(conditions.model, conditions.groups)
    return replace(
        result,
        **changes,
        shares=shares,
        current=current_of(conditions, result.tof, result.per),
        notes=tuple(dict.fromkeys([*result.notes, *notes])),
        per=conditions.per,
        conditions=conditions,
    )

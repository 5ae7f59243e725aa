"""The spatial results of a slowed run, in the terms of the user's model.

They come from the last rung alone. Each rate is scaled so that its sum over the sites is the one that the
ladder leads to, and the bias that the TOF shows on that rung is added to every error.
"""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from kmcgen.analysis.products import is_resolved
from kmcgen.runtime.averages import Averages
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.spatial import SITE_VALUES, SiteValues, Spatial
from kmcgen.runtime.statistics import Estimate, Estimates

Values = TypeVar("Values", bound=SiteValues)
_TOTALS = {"events": "step_rates", "net_events": "net_rates", "production": "tof"}


def _changed(own: Estimates, factor: float, doubt: float) -> Estimates:
    return Estimates(own.value * factor, np.hypot(own.error, doubt * own.value) * factor)


def _factor(own: Estimates, sites: tuple[int, ...], total: Estimate, otherwise: float) -> tuple[float, float]:
    """And its relative error. `own` is by type of site, and `total` is of the whole lattice."""
    summed = Estimate(float(np.nansum(own.value * sites)), float(np.nansum(own.error * sites)))
    if is_resolved(summed) and total.value / summed.value > 0:
        return total.value / summed.value, (total.error or 0) / abs(total.value)
    return otherwise, 0.0


def unslowed_spatial(conditions: Conditions, found: Spatial, result: Averages) -> Spatial:
    if not result.acceleration or not (factors := result.acceleration.factors):
        return found
    bias = float(np.hypot(np.nan_to_num(result.acceleration.bias.value), result.acceleration.bias.error or 0))
    types, corrections = found.by_site_type, dict[tuple[str, str], tuple[float, float]]()
    for key, of_result in _TOTALS.items():
        for name, own in getattr(types, key).items():
            total = getattr(result, of_result)[name].times(conditions.cells)
            usual = 1 / factors.get(name, 1) if key == "events" else 1
            corrections[key, name] = _factor(own, types.sites, total, usual)
    for name, own in types.occupancy.items():  # a short-lived species may have more bias than the TOF
        covered = zip(conditions.model.coverage_names, conditions.coverage_sites.tolist(), strict=True)
        held = sum(result.coverage[full].value * n for full, n in covered if full.rpartition("@")[0] == name)
        corrections["occupancy", name] = (
            1,
            abs(held / (np.nansum(own.value * types.sites) or np.inf) - 1) * bool(held),
        )

    def corrected(values: Values) -> Values:
        changes: dict[str, Any] = {key: {} for key in SITE_VALUES}
        for (key, name), (factor, doubt) in corrections.items():
            changes[key][name] = _changed(getattr(values, key)[name], factor, float(np.hypot(doubt, bias)))
        return replace(values, **changes)

    correlation = {name: replace(own, g=_changed(own.g, 1, bias)) for name, own in found.correlation.items()}
    return replace(corrected(found), by_site_type=corrected(types), correlation=correlation)

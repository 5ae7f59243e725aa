"""Selectivities: which TOFs are products, and the share of each in their sum."""

from collections.abc import Collection

import numpy as np

from kmcgen.common.arrays import Floats, unknown_as_nan
from kmcgen.model.chemistry import counts_every_gas
from kmcgen.model.core import ELECTRONS
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate, Sampled

_TRACE = 1e-3  # of the largest TOF


def _are_products(conditions: Conditions, values: Floats) -> np.ndarray:
    """Those that the user names; or all but electrons, a step that is only observed, and a used gas."""
    model = conditions.model
    if conditions.products:
        return np.isin(model.tof_names, conditions.products)
    is_product = np.array(
        [name not in (model.observed_step, ELECTRONS) for name in model.tof_names], dtype=bool
    )
    if counts_every_gas(model):
        return is_product & (values > 0)
    # A model may count each product with a minus. And a trace that is not resolved may have either sign.
    most = np.max(values * is_product, initial=0)
    return (
        is_product & (values != 0) & ((values > -_TRACE * most) | (most <= -_TRACE * values.min(initial=0)))
    )


def selectivity_products(conditions: Conditions, values: Floats, analysed: Collection[int]) -> list[int]:
    """The TOFs that have a selectivity. It takes two products that do not cancel, all of them analysed."""
    made = values * _are_products(conditions, values)
    products = np.flatnonzero(made).tolist()
    has_sum = len(products) > 1 and abs(made.sum()) > 1e-9 * np.abs(made).max()
    return list(products) if has_sum and set(products) <= set(analysed) else []


def shares_of_products(conditions: Conditions, tofs: Sampled) -> Sampled:
    """Each product over their sum. A gas that was not seen to be made may yet have a share."""
    is_product = _are_products(conditions, tofs.value)
    may_be_one = is_product | _are_products(conditions, tofs.value + tofs.missed)
    made = tofs.value * is_product

    def change_of_shares(changes: Floats) -> Floats:
        return (changes - made / made.sum() * changes.sum(-1, keepdims=True)) / made.sum()

    unseen = None if tofs.unseen is None else change_of_shares(tofs.unseen * may_be_one)
    return Sampled(made / made.sum(), change_of_shares(tofs.deviations * is_product), unseen)


def tofs_and_shares(conditions: Conditions, tofs: Sampled) -> dict[str, dict[str, Estimate]]:
    """Two fields of `Averages`. Every TOF has a share: 0 if it is no product, and NaN if nothing is made."""
    names = conditions.model.tof_names
    with unknown_as_nan():
        return {"tof": tofs.estimates(names), "shares": shares_of_products(conditions, tofs).estimates(names)}

"""Mending the averages of a run that covers little time, as a rung of a ladder does."""

import math
from typing import Any

import numpy as np

from kmcgen.analysis.sampling.stationarity import turnover
from kmcgen.model.groups import group_signs
from kmcgen.model.pairs import pairs
from kmcgen.runtime.averages import counted_tofs
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.selectivities import tofs_and_shares
from kmcgen.runtime.statistics import FEW_EVENTS, Estimate, Sums

FEW_PRODUCTS = 200  # events; the scatter of batches is no sure guide below this
_CLEARLY_BETTER = 0.6  # a ratio of two errors that chance alone gives once in a hundred times


def with_counted_products(conditions: Conditions, batches: Sums, averages: dict[str, Any]) -> dict[str, Any]:
    """A fast pair's events cancel, which its integrated rates do not. Counting may then win by far."""
    counted = tofs_and_shares(conditions, counted_tofs(conditions, batches))
    found, cell_seconds = (
        {key: dict(averages[key]) for key in counted},
        conditions.cells * batches["time"].sum(),
    )
    for name in (
        name for name, own in counted["tof"].items() if abs(own.value) * cell_seconds >= FEW_PRODUCTS
    ):
        for key, part in found.items():
            if 0 < (counted[key][name].error or 0) < _CLEARLY_BETTER * (part[name].error or 0):
                part[name] = counted[key][name]
    return averages | found


def _widened(estimate: Estimate, least: float) -> Estimate:
    return Estimate(estimate.value, max(estimate.error or 0, least)) if least else estimate


def with_rare_events(conditions: Conditions, batches: Sums, averages: dict[str, Any]) -> dict[str, Any]:
    """Errors for what hardly happened in this run, and may in the next."""
    seconds, fired = float(batches["time"].sum()), batches["fired"].sum(axis=(0, 1))
    rates, net, held = (dict(averages[key]) for key in ("step_rates", "net_rates", "coverage"))
    names, has_rate, once = list(rates), conditions.books.fastest_rates > 0, 1 / (conditions.cells * seconds)
    doubts = []
    for pair in pairs(conditions.model):
        unseen = [names[n] for n in pair.steps if has_rate[n] and not rates[names[n]].value]
        events, imbalance = fired[list(pair.steps)].sum(), abs(net[pair.name].value)
        # What has not yet arrived cannot have left, so the whole net rate may yet be taken back.
        doubt = (
            imbalance
            / math.sqrt(1 + events)
            * bool(events < FEW_EVENTS and has_rate[list(pair.backward)].any())
        )
        rates |= {name: _widened(rates[name], doubt or once) for name in unseen}
        doubts.append(doubt or once * bool(unseen and not imbalance))
        net[pair.name] = _widened(net[pair.name], doubts[-1])
    of_groups = np.sqrt(np.square(doubts) @ np.abs(group_signs(conditions.model, conditions.groups))).tolist()
    groups = dict(
        zip(averages["group_rates"], map(_widened, averages["group_rates"].values(), of_groups), strict=True)
    )
    arrivals, removal = turnover(conditions, batches)
    least = np.fmin(arrivals / np.fmax(removal * conditions.coverage_sites * seconds, 1e-300), 1)
    for name, arrived, share in zip(list(held), arrivals, least, strict=True):
        held[name] = _widened(held[name], float(share / math.sqrt(1 + arrived)) * (arrived < FEW_EVENTS))
    return averages | {"step_rates": rates, "net_rates": net, "group_rates": groups, "coverage": held}

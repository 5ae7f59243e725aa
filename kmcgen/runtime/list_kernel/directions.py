"""The weight of every channel in every direction, from the rates at slightly changed parameters."""

from functools import lru_cache

import numpy as np

from kmcgen.arrays import Floats
from kmcgen.compiler.list_kernel.plan import Plan, plan_kernel
from kmcgen.errors import ModelError
from kmcgen.model.core import Model
from kmcgen.model.rates import Overrides, Rates
from kmcgen.model.steps import steps
from kmcgen.runtime.seam import Directions

# Rates are smooth and free of noise, so a central difference is good to about 1e-9.
_RELATIVE_CHANGE = 1e-5
_UNEQUAL = 1e-7  # a hundred times that error


def channel_rates(plan: Plan, rates: Rates) -> Floats:
    active = plan.model.active
    return np.array([rates.rate(active[c.process], dict(c.counters)) for c in plan.classes.channels])


def _log_slopes(plan: Plan, rates: Rates, name: str, centre: Floats) -> Floats:
    """d ln k / d ln q of each channel; one-sided at the edge of a parameter's range."""
    ends = []
    for sign in (-1, 1):
        shifted = rates.overrides | {name: rates.value(name) * np.exp(sign * _RELATIVE_CHANGE)}
        try:
            ends.append((sign, channel_rates(plan, Rates(plan.model, shifted))))
        except ModelError:
            ends.append((0, centre))
    (low, below), (high, above) = ends
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = np.log(above / below) / ((high - low) * _RELATIVE_CHANGE)
    return np.where(np.isfinite(slopes) & (centre > 0), slopes, 0.0)


@lru_cache(maxsize=8)
def directions_and_weights(model: Model, overrides: Overrides) -> tuple[Directions, Floats]:
    """The weights are (direction, slot)."""
    plan, rates, n_steps = plan_kernel(model), Rates(model, dict(overrides)), len(steps(model))
    centre = channel_rates(plan, rates)
    step = np.array([channel.step for channel in plan.classes.channels])
    members = (step == np.arange(n_steps)[:, None]).astype(float)
    live = members * (centre > 0)

    rows, by_steps, own = list(members), {}, {}
    for name in rates.parameters():
        slopes = _log_slopes(plan, rates, name, centre)
        by_steps[name] = live @ slopes / np.maximum(live.sum(axis=1), 1)
        deviation = (slopes - by_steps[name][step]) * (centre > 0)
        if (scale := np.abs(deviation).max()) > _UNEQUAL:
            own[name] = (len(rows), scale)
            rows.append(deviation / scale)

    parameters = {name: np.pad(slopes, (0, len(own))) for name, slopes in by_steps.items()}
    for name, (row, scale) in own.items():
        parameters[name][row] = scale
    weights = np.array(rows)
    strength = weights**2 @ members.T / np.maximum(members.sum(axis=1), 1)
    return Directions(n_steps, strength, parameters), weights[:, plan.slot_channel]

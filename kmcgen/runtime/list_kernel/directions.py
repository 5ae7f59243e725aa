"""Directions in which the rates can be perturbed, and the parameters in terms of them.

Each step is a direction. A parameter that changes the rates within a step unequally, as an
interaction energy does, adds one more: its deviation from that step's mean.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kmcgen.errors import ModelError
from kmcgen.model.rates import Rates
from kmcgen.model.steps import steps
from kmcgen.runtime.conditions import Conditions, channel_rates
from kmcgen.runtime.list_kernel.facade import Floats

# Rates are smooth and free of noise, so a central difference is good to about 1e-9.
_RELATIVE_CHANGE = 1e-5
_UNEQUAL = 1e-7


@dataclass(frozen=True)
class Directions:
    n_steps: int
    of_slots: Floats  # (direction, slot): the change of ln k
    parameters: dict[str, Floats]  # d ln k / d ln q, as a combination of directions

    def __len__(self) -> int:
        return len(self.of_slots)


def _log_slopes(conditions: Conditions, name: str, value: float, centre: Floats) -> Floats:
    """d ln k / d ln q of each channel; one-sided at the edge of a parameter's range."""
    ends = []
    for sign in (-1, 1):
        shifted = dict(conditions.overrides) | {name: value * np.exp(sign * _RELATIVE_CHANGE)}
        try:
            ends.append((sign, channel_rates(conditions.plan, Rates(conditions.model, shifted))))
        except ModelError:
            ends.append((0, centre))
    (low, below), (high, above) = ends
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = np.log(above / below) / ((high - low) * _RELATIVE_CHANGE)
    return np.where(np.isfinite(slopes) & (centre > 0), slopes, 0.0)


@lru_cache(maxsize=8)
def directions(conditions: Conditions) -> Directions:
    plan, rates = conditions.plan, conditions.rates
    n_steps = len(steps(conditions.model))
    centre = channel_rates(plan, rates)
    step = np.array([channel.step for channel in plan.classes.channels])
    members = (step == np.arange(n_steps)[:, None]).astype(float)
    live = members * (centre > 0)

    rows, by_steps, own = list(members), {}, {}
    for name, value in rates.parameters().items():
        slopes = _log_slopes(conditions, name, value, centre)
        by_steps[name] = live @ slopes / np.maximum(live.sum(axis=1), 1)
        deviation = (slopes - by_steps[name][step]) * (centre > 0)
        if (scale := np.abs(deviation).max()) > _UNEQUAL:
            own[name] = (len(rows), scale)
            rows.append(deviation / scale)

    parameters = {name: np.pad(slopes, (0, len(own))) for name, slopes in by_steps.items()}
    for name, (row, scale) in own.items():
        parameters[name][row] = scale
    return Directions(n_steps, np.array(rows)[:, plan.slot_channel], parameters)

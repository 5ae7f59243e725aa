"""The weight of every slot in every direction, from the rates at slightly changed parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kmcgen.arrays import Floats, Sparse
from kmcgen.compiler.kernel_plan import KernelPlan
from kmcgen.errors import ModelError
from kmcgen.model.energies import energy_parameters
from kmcgen.model.fixed_types import composition_parameters
from kmcgen.model.rates import Overrides, Rates
from kmcgen.runtime.seam import Directions

# Rates are smooth and free of noise, so a central difference is good to about 1e-9.
_RELATIVE_CHANGE = 1e-5
_SMALL_ENERGY = 1e-3  # eV; a relative change of a smaller one would be lost in the rounding of its sum
_UNIT_AT_ZERO = 0.05  # for an energy, about kT
_UNEQUAL = 1e-7  # a hundred times that error


@dataclass(frozen=True)
class Weights:
    """All are (direction, slot). The slots that run a channel come first, and then those of the inputs."""

    whole: Sparse
    running: Sparse
    running_squared: Sparse
    of_inputs: Floats


def _unit(rates: Rates, name: str) -> float:
    value = rates.value(name)
    is_energy = abs(value) < _SMALL_ENERGY and name in energy_parameters(
        rates.model, tuple(sorted(rates.overrides.items()))
    )
    return _UNIT_AT_ZERO if is_energy or not value else value


def _wakes_a_step(plan: KernelPlan, rates: Rates, name: str) -> bool:
    """As a pressure of 0 does. Such a step never fires, so a run knows nothing of its effect."""
    below, above, _ = _ends(plan.channel_rates, rates, name)
    return bool(np.any((below + above > 0) & (plan.channel_rates(rates) == 0)))


def _ends(function: Callable[[Rates], Floats], rates: Rates, name: str) -> tuple[Floats, Floats, float]:
    """Below and above a parameter's value, and the distance in its unit; one-sided at its range's edge."""
    ends = []
    for sign in (-1, 1):
        shifted = rates.value(name) + _unit(rates, name) * np.expm1(sign * _RELATIVE_CHANGE)
        try:
            ends.append((sign, function(rates.with_value(name, shifted))))
        except ModelError:
            ends.append((0, function(rates)))
    (low, below), (high, above) = ends
    return below, above, (high - low or 1) * _RELATIVE_CHANGE


def log_slopes(function: Callable[[Rates], Floats], rates: Rates, name: str) -> Floats:
    """d ln function / dq, in q's unit, and 0 where the function is."""
    below, above, distance = _ends(function, rates, name)
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = np.log(above / below) / distance
    return np.where(np.isfinite(slopes), slopes, 0.0)


def _input_slopes(plan: KernelPlan, rates: Rates, name: str) -> Floats:
    """d input / dq, in q's unit."""
    below, above, distance = _ends(plan.input_values, rates, name)
    slopes = (above - below) / distance
    return np.where(np.abs(slopes) > _UNEQUAL * np.abs(above), slopes, 0.0)


@lru_cache(maxsize=8)
def directions_and_weights(plan: KernelPlan, overrides: Overrides) -> tuple[Directions, Weights]:
    from scipy.sparse import csr_array, hstack, vstack

    rates, n_steps = Rates(plan.model, dict(overrides)), len(plan.step_names)
    is_live = plan.channel_rates(rates) > 0
    step = np.array([channel.step for channel in plan.channels])
    members = csr_array((np.ones(len(step)), (step, np.arange(len(step)))), (n_steps, len(step)))
    steepest = plan.steepest_slopes(rates)

    rows, by_steps, own = list[Floats](), {}, {}
    of_composition = composition_parameters(rates)
    for name in (name for name in rates.parameters() if name not in of_composition):
        slopes = log_slopes(plan.channel_rates, rates, name) * is_live
        by_steps[name] = members @ slopes / np.maximum(members @ is_live, 1)
        deviation, inputs = (slopes - by_steps[name][step]) * is_live, _input_slopes(plan, rates, name)
        if (scale := (np.abs(deviation) + np.abs(inputs) @ steepest).max()) > _UNEQUAL:
            own[name] = (n_steps + len(rows), scale)
            rows.append(np.append(deviation, inputs) / scale)

    parameters = {name: np.pad(slopes, (0, len(own))) for name, slopes in by_steps.items()}
    for name, (row, scale) in own.items():
        parameters[name][row] = scale
    of_channels, of_inputs = np.split(np.reshape(rows, (-1, len(step) + plan.n_inputs)), [len(step)], axis=1)
    largest = np.abs(of_channels) + np.abs(of_inputs) @ steepest
    of_own = (members @ largest.T**2).T / np.maximum(members.sum(axis=1), 1)
    strength = csr_array(vstack([(members @ members.T).sign(), csr_array(of_own)]))
    of_inputs = np.pad(of_inputs, ((n_steps, 0), (0, 0)))
    sampled = tuple(np.flatnonzero(of_inputs.any(axis=1)).tolist())
    running = csr_array(vstack([members, csr_array(of_channels)]))[:, plan.slot_channel]
    weights = Weights(
        csr_array(hstack([running, csr_array(of_inputs)])), running, running.power(2), of_inputs
    )
    units = {
        name: 0.0 if not rates.value(name) and _wakes_a_step(plan, rates, name) else _unit(rates, name)
        for name in parameters
    }
    return Directions(n_steps, strength, parameters, units, sampled), weights

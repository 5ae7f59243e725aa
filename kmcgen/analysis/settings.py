"""What the user asks of an analysis, and the work that it may spend."""

from dataclasses import dataclass

import numpy as np

from kmcgen.arguments import positive_number, whole_number
from kmcgen.arrays import Floats
from kmcgen.errors import KmcgenError, unknown, warn
from kmcgen.model.conversions import possible_processes
from kmcgen.model.core import Model
from kmcgen.model.observables import tof_number
from kmcgen.model.recount import base_rates
from kmcgen.model.surfaces import HOW_TO_START
from kmcgen.runtime.conditions import Conditions

METHODS = ("auto", "paper", "irf", "cfd", "differences")
DEFAULT_TOL = 0.1
DEFAULT_MAX_STEPS = 5 * 10**9
DEFAULT_REPLICAS = 4
DEFAULT_BIAS_BOUND = 0.01
TOF_TOLERANCE = 0.1  # without sensitivities, `tol` asks for TOFs to this part of it: 1% by default
_MAIN_GAS = 0.1  # of the largest net rate; a trace would take a hundred times as long, or for ever


@dataclass(frozen=True)
class Settings:
    tof: str | None = None
    tol: float = DEFAULT_TOL
    max_steps: int = DEFAULT_MAX_STEPS
    method: str = "auto"
    seed: int = 1
    replicas: int = DEFAULT_REPLICAS
    accelerate: bool = False
    bias_bound: float = DEFAULT_BIAS_BOUND
    stream: tuple[int, ...] = ()  # tells the points of a sweep apart
    one_arrangement: bool = False  # all replicas start with the scattered species in the same places

    @staticmethod
    def of(
        tof: str | None,
        tol: float,
        max_steps: float,
        method: str,
        seed: int,
        replicas: int,
        accelerate: bool,
        bias_bound: float,
    ) -> "Settings":
        if method not in METHODS:
            raise KmcgenError(unknown("method", method, METHODS))
        if positive_number("bias_bound", bias_bound) != DEFAULT_BIAS_BOUND and not accelerate:
            warn("--bias-bound has no effect without --accelerate")
        replicas = whole_number("replicas", replicas, 2)
        return Settings(
            tof,
            positive_number("tol", tol),
            whole_number("max_steps", max_steps, 250 * replicas),
            method,
            whole_number("the seed", seed),
            replicas,
            bool(accelerate),
            positive_number("bias_bound", bias_bound),
        )

    def allowed_error(self, value: Floats | float) -> Floats:
        return np.asarray(self.tol * np.fmax(1, np.abs(value)))


@dataclass
class Budget:
    """kMC steps of every stage, replica and relaxation."""

    limit: int
    spent: int = 0

    @property
    def left(self) -> int:
        return self.limit - self.spent

    def share(self, fraction: float) -> int:
        """The total at which a stage that may use this much of what is left must stop."""
        return self.spent + int(self.left * fraction)


def counts_every_gas(model: Model) -> bool:
    """As a Zacros model does, unasked."""
    return bool(model.graph and model.graph.gases)


def default_tof(conditions: Conditions) -> str:
    """The first; of a Zacros model, a product.

    Of the gases that can be made, that is the one at the lowest pressure, and among those the one that
    leaves the surface fastest. So it is never an O2 that is listed but hardly forms.
    """
    model = conditions.model
    if not (model.graph and model.graph.gases):
        return model.tof_names[tof_number(model, None)]
    rates, releases = conditions.rates, dict[str, float]()
    constants = base_rates(rates, conditions.size)
    for process in (model.active[number] for number in possible_processes(rates)):
        for gas in (name for name, count in process.tof_count if count > 0):
            releases[gas] = max(releases.get(gas, 0), constants[process.name])
    pressures = {gas.name: rates.energy(gas.pressure, gas.source) for gas in model.graph.gases}
    return min(model.tof_names, key=lambda n: (n not in releases, pressures.get(n, 0), -releases.get(n, 0)))


def choose_tof(conditions: Conditions, name: str | None) -> int:
    """The number of the TOF to analyse; refuses one that can be seen to be zero."""
    model = conditions.model
    number = tof_number(model, name or default_tof(conditions))
    if not can_be_produced(conditions)[number] or not conditions.books.can_make(number):
        raise KmcgenError(
            f"the TOF {model.tof_names[number]} is zero, because no process that counts towards it "
            "can ever fire at these parameters; a sensitivity needs a TOF that is not zero"
            + f". If a species is missing, {HOW_TO_START}"
        )
    return number


def can_be_produced(conditions: Conditions) -> list[bool]:
    model, rates = conditions.model, conditions.rates
    possible = possible_processes(rates)
    counted = {name for n in possible for name, weight in model.active[n].tof_count if weight}
    return [name in counted for name in model.tof_names]


def wanted_tofs(conditions: Conditions, name: str | None) -> list[int]:
    """Those that a user has asked for and that can be made."""
    names = conditions.model.tof_names
    asked = [name or default_tof(conditions)] if counts_every_gas(conditions.model) else names
    return [n for n, can in enumerate(can_be_produced(conditions)) if can and names[n] in asked]


def main_tofs(conditions: Conditions, name: str | None, values: Floats) -> list[int]:
    """Those that a steady state must know well: the wanted ones, and each Zacros gas that matters."""
    sizes = np.abs(values)
    large = (
        np.flatnonzero(sizes > _MAIN_GAS * sizes.max(initial=0)).tolist()
        if counts_every_gas(conditions.model)
        else []
    )
    return sorted({*wanted_tofs(conditions, name), *large})

"""The run-time values of a kernel: rates, lattice size, seed and initial configuration."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from kmcgen.arguments import positive_number, whole_number
from kmcgen.compiler.list_kernel.plan import Plan, plan_kernel
from kmcgen.errors import KmcgenError, raise_faults, unknown
from kmcgen.model.core import Model
from kmcgen.model.rates import Parameters, Rates
from kmcgen.model.size import Size, SizeLike, resolve_size
from kmcgen.model.steps import step_names
from kmcgen.model.validate import coverage_faults, rate_constants
from kmcgen.runtime.list_kernel.facade import Counts, Floats, require_memory

# The square of a longer waiting time would overflow.
_SLOWEST_RATE = 1e-140


@dataclass(frozen=True)
class Conditions:
    """A model on a lattice at given parameter values. It is small, so it travels to workers."""

    model: Model
    size: Size
    overrides: tuple[tuple[str, str], ...] = ()
    factors: tuple[tuple[str, float], ...] = ()  # on the rates of steps

    @staticmethod
    def of(model: Model, size: SizeLike, parameters: Parameters | None) -> "Conditions":
        conditions = Conditions(model, resolve_size(model, size))
        require_memory(conditions.plan, conditions.size)
        return conditions.with_parameters(parameters or {})

    def with_parameters(self, parameters: Parameters) -> "Conditions":
        rates = Rates(self.model, {**dict(self.overrides), **parameters})
        changed = replace(self, overrides=tuple(sorted(rates.overrides.items())))
        _unscaled_slot_rates(self.model, changed.overrides)
        return changed

    def with_factors(self, factors: Mapping[str, float]) -> "Conditions":
        for name in factors:
            if name not in step_names(self.model):
                raise KmcgenError(unknown("step", name, step_names(self.model)))
        checked = {n: positive_number(f"the factor of {n}", f) for n, f in factors.items()}
        if max(checked.values(), default=1) > 1e100:
            raise KmcgenError("a step's factor may be at most 1e100")
        return replace(self, factors=tuple(sorted(i for i in checked.items() if i[1] != 1)))

    @property
    def plan(self) -> Plan:
        return plan_kernel(self.model)

    @property
    def cells(self) -> int:
        return math.prod(self.size)

    @property
    def sites(self) -> int:
        return self.cells * len(self.model.sites)

    @property
    def rates(self) -> Rates:
        return Rates(self.model, dict(self.overrides))

    @property
    def step_factors(self) -> Floats:
        factors = dict(self.factors)
        return np.array([factors.get(name, 1.0) for name in step_names(self.model)])

    @property
    def slot_rates(self) -> Floats:
        unscaled = _unscaled_slot_rates(self.model, self.overrides)
        rates = unscaled * self.step_factors[self.plan.slot_step]
        return np.where(rates < _SLOWEST_RATE, 0.0, rates)

    def by_step(self, per_slot: np.ndarray) -> Floats:
        """Sum the last axis over the slots of each step."""
        totals = np.zeros((len(step_names(self.model)), *per_slot.shape[:-1]))
        np.add.at(totals, self.plan.slot_step, np.moveaxis(per_slot, -1, 0))
        return np.moveaxis(totals, 0, -1)

    def expected_events(self, exposure: Floats) -> Floats:
        """The sum of w dt for each slot, from the exposures of the tallies."""
        return exposure[..., self.plan.slot_class] * self.slot_rates


def channel_rates(plan: Plan, rates: Rates) -> Floats:
    active = plan.model.active
    return np.array([rates.rate(active[c.process], dict(c.counters)) for c in plan.classes.channels])


@lru_cache(maxsize=64)
def _unscaled_slot_rates(model: Model, overrides: tuple[tuple[str, str], ...]) -> Floats:
    rates, plan = Rates(model, dict(overrides)), plan_kernel(model)
    rate_constants(rates)
    return channel_rates(plan, rates)[plan.slot_channel]


def _seed_sequence(seed: int, stream: tuple[int, ...], purpose: int) -> np.random.SeedSequence:
    key = tuple(whole_number("the stream", number) for number in stream)
    return np.random.SeedSequence(whole_number("the seed", seed), spawn_key=(purpose, *key))


def stream_state(seed: int, stream: tuple[int, ...]) -> Counts:
    """256 well-mixed bits, so that no two streams overlap in any feasible run."""
    return _seed_sequence(seed, stream, 0).generate_state(4, np.uint64).view(np.int64)


def initial_occupants(
    conditions: Conditions, coverage: Mapping[str, float], seed: int, stream: tuple[int, ...]
) -> NDArray[np.int8]:
    """The default species, with those of `coverage` scattered at random: (cell, site)."""
    model, cells = conditions.model, conditions.cells
    raise_faults(coverage_faults(model, coverage))
    occupants = np.tile(np.array(model.initial_cell, dtype=np.int8), (cells, 1))
    shares: dict[int, dict[int, float]] = {}
    for name, fraction in coverage.items():
        site, species = divmod(model.coverage_names.index(name), len(model.species))
        shares.setdefault(site, {})[species] = fraction
    generator = np.random.default_rng(_seed_sequence(seed, stream, 1))
    for site, fractions in sorted(shares.items()):
        ends = np.round(np.cumsum(list(fractions.values())) * cells).astype(int)
        chosen = np.split(generator.permutation(cells), ends)
        for species, where in zip(fractions, chosen, strict=False):
            occupants[where, site] = species
    return occupants

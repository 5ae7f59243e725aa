"""The energy and the total rates of a surface, counted afresh. No kernel has any part in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kmcgen.common.arrays import Counts, Floats, Occupants
from kmcgen.errors import ModelError, excerpt
from kmcgen.model.clusters import Member, energies, felt_changes, terms, wall_of
from kmcgen.model.core import Process
from kmcgen.model.laws import barrier_rise, free_margins, slowed_by, with_walls
from kmcgen.model.network import Size
from kmcgen.model.patterns import Pattern, Requirement, Spot, patterns
from kmcgen.model.rates import FASTEST_RATE, Rates
from kmcgen.model.steps import step_of_process
from kmcgen.model.thermochemistry import CONSTANTS


def cluster_energies(rates: Rates) -> Floats:
    """Over kT, in the order of `energies`."""
    sources = {cluster.energy: cluster.source for cluster in reversed(rates.model.clusters)}
    return with_walls(np.array([rates.energy(text, sources[text]) for text in energies(rates.model)]))


def process_rise(rates: Rates, process: Process, change: Floats) -> Floats:
    """Of its barrier, over kT, for a change of the clusters' energy."""
    limits = [rates.energy(text, process.source) for text in process.barriers or ()]
    margins = (0.0, *limits) if limits else free_margins(wall_of(rates.model) is not None)
    return barrier_rise(process.bep or 0.0, change, margins)


@dataclass(frozen=True)
class Recount:
    rates: Rates
    size: Size
    occupants: Occupants

    @cached_property
    def _seen(self) -> dict[Spot, np.ndarray]:
        return {}

    def _at(self, spot: Spot) -> np.ndarray:
        """What the spot holds, seen from each cell."""
        if spot not in self._seen:
            lattice, axes = self.occupants.reshape(*self.size, -1)[..., spot.site], range(len(self.size))
            self._seen[spot] = np.roll(lattice, [-spot.offset[axis] for axis in axes], tuple(axes)).ravel()
        return self._seen[spot]

    def _present(self, members: tuple[Member, ...], cells: Counts | slice = slice(None)) -> np.ndarray:
        return np.all([self._at(spot)[cells] == species for spot, species in members], axis=0)

    def _holds(self, requirement: Requirement) -> np.ndarray:
        return np.all([np.isin(self._at(spot), list(allowed)) for spot, allowed in requirement], axis=0)

    def counts(self, cells: Counts) -> Floats:
        model = self.rates.model
        found = [np.count_nonzero(self._present(term.members, cells)) for term in terms(model)]
        numbers = np.array([term.energy for term in terms(model)], dtype=int)
        return np.bincount(numbers, found, len(energies(model))).astype(float)

    def energies(self) -> Floats:
        return cluster_energies(self.rates) / (CONSTANTS["eV"] * self.rates.value("beta"))

    def energy(self) -> float | None:
        """In eV; None without clusters, or without a temperature."""
        if not self.rates.model.clusters or "T" not in self.rates.parameters():
            return None
        return float(self.counts(np.arange(np.prod(self.size))) @ self.energies())

    def _by_counters(self, process: Process, pattern: Pattern, possible: np.ndarray) -> float:
        counts = [
            sum(self._at(spot)[possible] == s for spot, s in counter) for _, counter in pattern.counters
        ]
        rows, cells = np.unique(np.reshape(counts, (-1, possible.sum())).T, axis=0, return_counts=True)
        names = [name for name, _ in pattern.counters]
        return float(
            cells @ [self.rates.rate(process, dict(zip(names, row.tolist(), strict=True))) for row in rows]
        )

    def step_rates(self) -> Floats:
        """Of the whole lattice, in 1/s."""
        model, values, totals = self.rates.model, cluster_energies(self.rates), []
        for process, pattern, change in zip(model.active, patterns(model), felt_changes(model), strict=True):
            possible = self._holds(pattern.requires)
            if pattern.unless:
                possible &= ~self._holds(pattern.unless)
            if pattern.counters and possible.any():
                totals.append(self._by_counters(process, pattern, possible))
                continue
            energy = np.zeros(len(possible))
            for members, amounts in change.items():
                energy += self._present(members) * sum(values[n] * amount for n, amount in amounts.items())
            rise = process_rise(self.rates, process, energy[possible])
            rates = slowed_by(self.rates.rate(process, {}), rise) if possible.any() else np.zeros(1)
            if rates.max() > FASTEST_RATE:
                raise ModelError(
                    process.source.locate(
                        f"the interactions lower the barrier of process {excerpt(process.name)} "
                        f"by {-rise.min():.3g} kT, so its rate is "
                        "infinite or nearly so; check their signs and units"
                    )
                )
            totals.append(rates.sum())
        return np.asarray(np.bincount(step_of_process(model), totals), dtype=float)

"""From gradients to what chemists quote, each with its error and its verdict."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice
from typing import Any

import numpy as np

from kmcgen.analysis.estimators.gradient import Gradient, are_parallel
from kmcgen.analysis.findings import Fields, from_sums, judge, overall, put_together
from kmcgen.analysis.products import (
    NEGLIGIBLE_SHARE,
    is_resolved,
)
from kmcgen.analysis.results import (
    Sensitivity,
    SensitivityResult,
    Verdict,
    WindowScan,
    worst,
)
from kmcgen.analysis.sampling.stationarity import Trouble
from kmcgen.analysis.settings import Settings
from kmcgen.common.arrays import Floats
from kmcgen.errors import listed
from kmcgen.model.core import ELECTRONS
from kmcgen.model.electrons import electrons_for_each
from kmcgen.model.energies import adsorbate_weights
from kmcgen.model.fixed_types import composition_parameters
from kmcgen.model.pairs import Pair, pairs
from kmcgen.model.steps import step_names
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.selectivities import selectivity_products, shares_of_products
from kmcgen.runtime.statistics import Estimate, Sampled

_NEGLIGIBLE_RISE = 0.1  # of the tolerance; a scan that still rises by less only widens the error
_GROUPS_AT_ONCE = 64  # each holds the gap between any two windows, for every batch


def _doubt(sensitivity: Sensitivity) -> tuple[int, float]:
    return list(Verdict).index(sensitivity.verdict), sensitivity.error or 0


def notes_on_parameters(conditions: Conditions) -> Iterator[str]:
    """On those that have no ordinary slope at these conditions."""
    if names := composition_parameters(conditions.rates):
        yield f"{', '.join(names)} sets the composition, and has no sensitivity; sweep it instead"
    for side, change in ((1, "raising"), (-1, "lowering")):
        if names := [name for name, own in conditions.directions.sides.items() if own == side]:
            yield (
                f"the slopes of {listed(names)} are those of {change} each; they lie on a limit, such as "
                "a barrier of 0, where the other side has another slope"
            )


@dataclass(frozen=True)
class Derivatives:
    """The gradient of the TOF numbered `tof`, and perhaps of others, with the averages of the same run."""

    conditions: Conditions
    settings: Settings
    tof: int
    gradients: dict[int, Gradient]
    rates: Sampled  # of all TOFs, from the same batches as the gradients
    averages: dict[str, Any]
    tac: Estimate
    trouble: Trouble | None = None
    tac_scan: WindowScan = field(default_factory=WindowScan)
    drs_scan: dict[str, WindowScan] = field(default_factory=dict)
    memory: float = 0.0  # the TOF's correlation time in steps, where it was measured

    @property
    def gradient(self) -> Gradient:
        return self.gradients[self.tof]

    @cached_property
    def _can_fire(self) -> np.ndarray:
        """By direction."""
        return self.conditions.directions.strength @ (self.conditions.books.fastest_rates > 0) > 0

    def _allowing_for_missed(self, tof: int) -> Gradient:
        """A flux that the run has missed may be controlled by any step that can fire."""
        gradient, missed = self.gradients[tof], float(self.rates.missed[tof])
        if not missed:
            return gradient
        return gradient.allowing_for(missed / (abs(self.rates.value[tof]) + missed) * self._can_fire)

    def with_gradient(self, gradient: Gradient) -> "Derivatives":
        return replace(self, gradients=self.gradients | {self.tof: gradient})

    def _verdicts(
        self, gradient: Gradient, groups: Sequence[Floats], work: int, tol: float
    ) -> Iterator[Sensitivity]:
        reading = gradient.read(groups, tol)
        columns = (reading.levels, reading.values, reading.errors, reading.still_rising)
        for row, allowed, level, value, error, rising in zip(
            chain(*groups),
            self.settings.allowed_error(reading.values).tolist(),
            *(column.tolist() for column in columns),
            strict=True,
        ):
            origins = gradient.origins_of(row)
            methods = list(dict.fromkeys(origin.method for origin in origins or gradient.origins))
            methods = [method for method in methods if method != "bound"] or methods
            troubles = {origin.trouble for origin in origins} | (
                {self.trouble.verdict} if self.trouble else set()
            )
            if rising > _NEGLIGIBLE_RISE * allowed:
                troubles.add(Verdict.NO_PLATEAU)
            if error > allowed and all(origin.rare for origin in origins):
                troubles.add(Verdict.TOO_FEW_EVENTS)
            own = judge(value, error, "+".join(methods), worst(*troubles), allowed, work)
            is_windowed = any(origin.windowed for origin in origins)
            yield replace(own, window=gradient.windows[level]) if is_windowed else own

    def _judged(
        self, gradient: Gradient, groups: Iterable[Floats], work: int, tol: float
    ) -> list[list[Sensitivity]]:
        """By group. Its combinations (number, direction) share a window; each has its own verdict."""
        judged, waiting = [], iter(groups)
        while some := list(islice(waiting, _GROUPS_AT_ONCE)):
            verdicts = self._verdicts(gradient, some, work, tol)
            judged += [list(islice(verdicts, len(group))) for group in some]
        return judged

    def _best(self, gradient: Gradient, rows: Sequence[Floats], work: int, tol: float) -> list[Sensitivity]:
        """Each combination at a window of its own, and from the first run alone if that is better."""
        candidates = [gradient, *([gradient.from_one_run] if gradient.from_one_run else [])]
        judged = [self._judged(own, (row[None] for row in rows), work, tol) for own in candidates]
        return [replace(min(chain(*own), key=_doubt), window=None) for own in zip(*judged, strict=True)]

    def sensitivity(self, weights: Floats) -> Sensitivity:
        """Along any combination of directions, as precisely as it can be had."""
        return self._best(self._allowing_for_missed(self.tof), [weights], 0, 0)[0]

    @cached_property
    def _known(self) -> dict[tuple[int, int], dict[str, dict[str, Sensitivity]]]:
        return {}

    def steps_and_pairs(self, work: int, tof: int | None = None) -> dict[str, dict[str, Sensitivity]]:
        """`drs` and `drc`. A driver asks for them several times in a round."""
        key = (work, self.tof if tof is None else tof)
        if key not in self._known:
            self._known[key] = self._steps_and_pairs(work, self._allowing_for_missed(key[1]))
        return self._known[key]

    def _rows(self, pair: Pair) -> Floats:
        """The directions of its steps, and then their sum."""
        rows = (np.array(pair.steps)[:, None] == np.arange(len(self.conditions.directions))).astype(float)
        return np.vstack([rows, rows.sum(axis=0)])

    def _steps_and_pairs(self, work: int, gradient: Gradient) -> dict[str, dict[str, Sensitivity]]:
        model, tol = self.conditions.model, self.settings.tol
        drs, drc = {}, {}
        by_pair = self._judged(gradient, map(self._rows, pairs(model)), work, tol)
        for pair, (*parts, whole) in zip(pairs(model), by_pair, strict=True):
            if gradient.from_one_run and not whole.converged:
                whole = min(whole, *self._best(gradient, [self._rows(pair)[-1]], work, tol), key=_doubt)
            drc[pair.name] = replace(whole, window=None)
            for n, part in zip(pair.steps, parts, strict=True):
                drs[n] = replace(part, bound=float(gradient.bounds[n]))
        return {"drs": {name: drs[n] for n, name in enumerate(step_names(model))}, "drc": drc}

    def converged(self, work: int) -> bool:
        return bool(overall(self.steps_and_pairs(work))["converged"])

    @cached_property
    def _rate_constants(self) -> dict[str, tuple[Pair, int, float]]:
        """The parameters that scale just one step, or one pair: which of the pair's rows, and its sign."""
        directions, found = self.conditions.directions, {}
        pair_of_step = {step: pair for pair in pairs(self.conditions.model) for step in pair.steps}
        for name, weights in directions.parameters.items():
            for step in np.flatnonzero(weights[: directions.n_steps])[:1]:
                for number, row in reversed(list(enumerate(self._rows(pair := pair_of_step[int(step)])))):
                    if are_parallel(row, weights) and math.isclose(
                        abs(weights @ row), row @ row, rel_tol=1e-6
                    ):
                        found[name] = (pair, number, float(np.sign(weights @ row)))
        return found

    def _parameters(self, gradient: Gradient, work: int) -> dict[str, Sensitivity]:
        """The rate constant of one step, or of one pair, has that pair's window, and so its numbers."""
        tol, every, constants = self.settings.tol, self.conditions.directions.parameters, self._rate_constants
        others = [name for name in every if name not in constants]
        found = dict(
            zip(others, self._best(gradient, [every[name] for name in others], work, tol), strict=True)
        )
        by_pair = self._judged(gradient, (self._rows(pair) for pair, _, _ in constants.values()), work, tol)
        for (name, (_, number, sign)), rows in zip(constants.items(), by_pair, strict=True):
            found[name] = replace(rows[number], value=rows[number].value * sign, window=None)
        return {name: found[name] for name in every}

    def _groups(self, gradient: Gradient, work: int) -> dict[str, Sensitivity]:
        groups = self.conditions.groups
        found = self._best(gradient, [self._rows(group)[-1] for group in groups], work, self.settings.tol)
        return {group.name: drc for group, drc in zip(groups, found, strict=True)}

    def _response(self, gradient: Gradient, steps_and_pairs: Mapping[str, Any], work: int) -> dict[str, Any]:
        others = len(self.conditions.directions) - self.conditions.directions.n_steps
        weights = adsorbate_weights(self.conditions.model)
        rows = [np.pad(own, (0, others)) for own in weights.values()]
        adsorbates = dict(zip(weights, self._best(gradient, rows, work, self.settings.tol), strict=True))
        sums = {
            "per_unit": self._parameters(gradient, work),
            "thermodynamic_drc": adsorbates,
            "group_drc": self._groups(gradient, work),
        }
        return from_sums(self.conditions, {**steps_and_pairs, **sums})

    def _selectivity(self, tof: int, work: int) -> tuple[Estimate, Fields]:
        """d ln S = X of this TOF, less the mean X of all, weighted by their shares."""
        sampled = shares_of_products(self.conditions, self.rates)
        shares, share_deviations = sampled.value, sampled.deviations
        parts = {n: gradient.from_one_run or gradient for n, gradient in self.gradients.items() if shares[n]}
        is_felt = np.abs(shares) + sampled.error > NEGLIGIBLE_SHARE * self.settings.tol
        weights = {n: (n == tof) - shares[n] for n in parts}

        def mixed(of: Callable[[Gradient], Floats]) -> Floats:
            return np.sum([weights[n] * of(part) for n, part in parts.items()], axis=0)

        deviations = mixed(lambda part: part.scan.deviations)
        for n, part in parts.items():
            deviations -= share_deviations[..., n, None, None] * part.scan.value
        origins = tuple(
            replace(
                own,
                trouble=worst(
                    *(part.origins[d].trouble for n, part in parts.items() if n == tof or is_felt[n])
                ),
                variance=sum(weights[n] ** 2 * part.origins[d].variance for n, part in parts.items()),
            )
            for d, own in enumerate(parts[tof].origins)
        )
        gradient = replace(
            parts[tof],
            scan=Sampled(mixed(lambda part: part.scan.value), deviations),
            origins=origins,
            bounds=np.sum([abs(weights[n]) * part.bounds for n, part in parts.items()], axis=0),
            unseen=mixed(lambda part: part.unseen),
            missed=sampled.missed[tof] / (abs(shares[tof]) + sampled.missed[tof]) * self._can_fire,
        )
        fraction = sampled.at(tof)
        response = self._response(gradient, self._steps_and_pairs(work, gradient), work)
        return Estimate.of(float(fraction.value), float(fraction.error)), response

    def result(self, work: int, notes: list[str]) -> SensitivityResult:
        names = self.conditions.model.tof_names
        of_tofs = {
            names[n]: self._response(self._allowing_for_missed(n), self.steps_and_pairs(work, n), work)
            for n in self.gradients
        }
        averages, own = self.averages, names[self.tof]
        if each := electrons_for_each(self.conditions.model, own):
            # Counted by themselves, they may be a small difference of two fast steps.
            of_tofs[ELECTRONS] = of_tofs[own]
            averages = averages | {"tof": averages["tof"] | {ELECTRONS: averages["tof"][own].times(each)}}
        products = selectivity_products(self.conditions, self.rates.value, self.gradients)
        of_shares = {names[n]: self._selectivity(n, work) for n in products}
        return SensitivityResult(
            **averages,
            **put_together(self.conditions.rates, names[self.tof], of_tofs, of_shares),
            kmc_steps=work,
            notes=(*notes, *([self.trouble.note] if self.trouble else [])),
            tac=self.tac,
            tac_scan=self.tac_scan,
            drs_scan=self.drs_scan,
        )


def tof_trouble(rate: Sampled, name: str) -> Trouble | None:
    """Derivatives of a logarithm mean nothing until the TOF stands well clear of zero."""
    estimate = Estimate.of(float(rate.value), float(rate.error))
    if is_resolved(estimate):
        return None
    note = f"the TOF {name} is not resolved from zero ({estimate})"
    if rate.missed > abs(rate.value) / 2:
        note += ": the run hardly met the surfaces that make it, and the error is what it may have missed"
    return Trouble(Verdict.TOO_FEW_EVENTS, note)


def is_known_well_enough(rate: Sampled, tol: float) -> bool:
    """For a run whose TOF later runs will divide by. They cannot lessen what it may have missed."""
    return not tof_trouble(rate, "") and bool(rate.missed < tol / 3 * abs(rate.value))

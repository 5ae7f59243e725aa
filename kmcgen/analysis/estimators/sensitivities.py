"""From gradients to what chemists quote, each with its error and its verdict."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kmcgen.analysis.estimators.gradient import Gradient, Origin
from kmcgen.analysis.results import (
    Response,
    Selectivity,
    Sensitivity,
    SensitivityResult,
    Verdict,
    WindowScan,
    worst,
)
from kmcgen.analysis.sampling.stationarity import Trouble
from kmcgen.analysis.settings import Settings
from kmcgen.arrays import Floats
from kmcgen.model.pairs import pairs
from kmcgen.model.steps import step_names
from kmcgen.model.thermochemistry import BOLTZMANN_EV
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate, Sampled

_RESOLVED = 0.2  # five errors from zero, so that dividing by the TOF is nearly linear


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
    foretold_bias: Estimate | None = None  # of the slowing, where it is better than this run's own

    @property
    def gradient(self) -> Gradient:
        return self.gradients[self.tof]

    def with_gradient(self, gradient: Gradient) -> "Derivatives":
        return replace(self, gradients=self.gradients | {self.tof: gradient})

    def sensitivity(
        self, gradient: Gradient, weights: Floats, work: int, *, is_drs: bool = False
    ) -> Sensitivity:
        candidates = [gradient]
        if gradient.from_one_run and np.count_nonzero(weights) > 1:
            candidates.append(gradient.from_one_run)
        judged = [self._judge(candidate, weights, work, is_drs) for candidate in candidates]
        return min(judged, key=lambda s: (list(Verdict).index(s.verdict), s.error or 0))

    def _judge(self, gradient: Gradient, weights: Floats, work: int, is_drs: bool) -> Sensitivity:
        value, error = gradient.along(weights)
        origins = [gradient.origins[n] for n in np.flatnonzero(weights)]
        methods = list(dict.fromkeys(origin.method for origin in origins or gradient.origins))
        methods = [method for method in methods if method != "bound"] or methods
        # The tolerance is on the DRS, so a sum of them may have the sum of their allowances.
        allowances = 0 if is_drs else np.abs(weights) @ self.settings.allowed_error(gradient.sampled.value)
        excess = error / max(float(self.settings.allowed_error(value)), float(allowances))
        verdict = Verdict.CONVERGED if excess <= 1 else Verdict.BUDGET_SPENT
        if not math.isfinite(excess) or (excess > 1 and all(origin.rare for origin in origins)):
            verdict = Verdict.TOO_FEW_EVENTS
        verdict = worst(verdict, *(origin.trouble for origin in origins))
        verdict = worst(verdict, self.trouble.verdict) if self.trouble else verdict
        return Sensitivity(
            value,
            error if math.isfinite(error) else None,
            "+".join(methods),
            verdict == Verdict.CONVERGED,
            verdict,
            int(work * excess**2) if verdict == Verdict.BUDGET_SPENT and excess > 1 else None,
        )

    def slowing(self) -> Floats:
        """(pair, direction): weights whose product with the gradient is each pair's share of the bias."""
        factors, model = self.conditions.step_factors, self.conditions.model
        weights = np.zeros((len(pairs(model)), len(self.conditions.directions)))
        for row, pair in zip(weights, pairs(model), strict=True):
            row[list(pair.steps)] = 1 - factors[list(pair.steps)]
        return weights

    def _unslowing(self, gradient: Gradient) -> Floats:
        """Maps the slowed model's gradient onto the user's.

        A pair slowed by f has about 1/f times its true DRC, and all steps share what it gives up.
        """
        transform = np.eye(len(self.conditions.directions))
        for weights in self.slowing():
            members = np.flatnonzero(weights)
            transform[members] -= weights / max(len(members), 1)
        if not self.conditions.factors:
            return transform
        if self.foretold_bias and gradient is self.gradient:
            return transform / (1 - self.foretold_bias.value)
        # Dividing by 1 - bias, written as a linear map, so that the bias's own error carries over.
        slowing, values = self.slowing().sum(axis=0), np.nan_to_num(gradient.sampled.value)
        return transform + np.outer(transform @ values / max(1 - slowing @ values, 0.5), slowing)

    def drs(self, work: int, gradient: Gradient | None = None) -> dict[str, Sensitivity]:
        gradient = gradient or self.gradient
        transform, factors = self._unslowing(gradient), self.conditions.step_factors
        return {
            name: replace(
                self.sensitivity(gradient, transform[n], work, is_drs=True),
                bound=float(gradient.bounds[n] / math.sqrt(factors[n])),
                window=gradient.origins[n].window,
            )
            for n, name in enumerate(step_names(self.conditions.model))
        }

    def _response(self, gradient: Gradient, work: int) -> dict[str, Any]:
        transform = self._unslowing(gradient)
        drc = {
            pair.name: self.sensitivity(gradient, transform[list(pair.steps)].sum(axis=0), work)
            for pair in pairs(self.conditions.model)
        }
        parameters = {
            name: self.sensitivity(gradient, weights @ transform, work)
            for name, weights in self.conditions.directions.parameters.items()
        }
        energy = parameters.get("T")
        if energy is not None:
            thermal = BOLTZMANN_EV * self.conditions.rates.value("T")
            error = None if energy.error is None else energy.error * thermal
            energy = replace(energy, value=energy.value * thermal, error=error)
        return {
            "drs": self.drs(work, gradient),
            "drc": drc,
            "parameters": parameters,
            "reaction_orders": {name: parameters[name] for name in self.conditions.rates.pressures()},
            "activation_energy": energy,
        }

    def _product_rates(self) -> Sampled:
        """The TOFs, with 0 for the rate of a step that is only observed."""
        model = self.conditions.model
        is_product = np.array([name != model.observed_step for name in model.tof_names])
        return self.rates.linear(lambda rates: rates * is_product)

    def _selectivity(self, tof: int, work: int) -> Selectivity:
        """d ln S = X of this TOF, less the mean X of all, weighted by their shares."""
        rates = self._product_rates()
        total = rates.value.sum()
        shares = rates.value / total
        share_deviations = (rates.deviations - shares * rates.deviations.sum(-1, keepdims=True)) / total
        parts = {n: gradient.from_one_run or gradient for n, gradient in self.gradients.items() if shares[n]}
        weights = {n: (n == tof) - shares[n] for n in parts}
        value = np.sum([weights[n] * part.sampled.value for n, part in parts.items()], axis=0)
        deviations = np.sum(
            [
                weights[n] * part.sampled.deviations - share_deviations[..., [n]] * part.sampled.value
                for n, part in parts.items()
            ],
            axis=0,
        )
        origins = tuple(
            Origin(
                own.method,
                own.window,
                worst(*(part.origins[d].trouble for part in parts.values())),
                sum(weights[n] ** 2 * part.origins[d].variance for n, part in parts.items()),
            )
            for d, own in enumerate(parts[tof].origins)
        )
        bounds = np.sum([abs(weights[n]) * part.bounds for n, part in parts.items()], axis=0)
        fraction = Sampled(shares, share_deviations).at(tof)
        return Selectivity(
            fraction=Estimate.of(float(fraction.value), float(fraction.error)),
            **self._response(Gradient(Sampled(value, deviations), origins, bounds), work),
        )

    def result(self, work: int, notes: list[str]) -> SensitivityResult:
        model = self.conditions.model
        response = self._response(self.gradient, work)
        verdict = worst(*(drs.verdict for drs in response["drs"].values()))
        needed = [drs.steps_needed for drs in response["drs"].values() if drs.steps_needed]
        others = [n for n in self.gradients if n != self.tof]
        # A selectivity needs every TOF that adds to the sum.
        made = self._product_rates().value
        products = np.flatnonzero(made).tolist()
        selective = len(products) > 1 and set(products) <= set(self.gradients)
        selective = selective and abs(made.sum()) > 1e-9 * np.abs(made).max()
        return SensitivityResult(
            **self.averages,
            **response,
            kmc_steps=work,
            notes=(*notes, *([self.trouble.note] if self.trouble else [])),
            verdict=verdict,
            converged=verdict == Verdict.CONVERGED,
            observable=model.tof_names[self.tof],
            tac=self.tac,
            steps_needed=max(needed, default=None),
            pairs={p.name: tuple(step_names(model)[n] for n in p.steps) for p in pairs(model)},
            other_tofs={
                model.tof_names[n]: Response(**self._response(self.gradients[n], work)) for n in others
            },
            selectivity={model.tof_names[n]: self._selectivity(n, work) for n in products if selective},
            tac_scan=self.tac_scan,
            drs_scan=self.drs_scan,
        )


def tof_trouble(rate: Sampled, name: str) -> Trouble | None:
    """Derivatives of a logarithm mean nothing until the TOF stands well clear of zero."""
    value, error = float(rate.value), float(rate.error)
    if value and error <= _RESOLVED * abs(value):
        return None
    return Trouble(
        Verdict.TOO_FEW_EVENTS,
        f"the TOF {name} is not resolved from zero ({Estimate.of(value, error)})",
    )

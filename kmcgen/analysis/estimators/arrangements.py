"""The mean over frozen arrangements, from a result for each, with their scatter in the errors.

A large sample of surface has all arrangements side by side. Its TOF is the mean TOF, and its
sensitivities are those of the arrangements, each weighted by its TOF.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kmcgen.analysis.findings import SUMS, Fields, from_sums, judge, put_together
from kmcgen.analysis.products import NEGLIGIBLE_SHARE, is_resolved
from kmcgen.analysis.results import (
    Response,
    Sensitivity,
    SensitivityResult,
    SteadyState,
    Verdict,
    WindowScan,
    judged,
    worst,
)
from kmcgen.analysis.settings import Settings
from kmcgen.common.arrays import Floats
from kmcgen.runtime.averages import RATES, Poisoning
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.selectivities import selectivity_products, tofs_and_shares
from kmcgen.runtime.statistics import Estimate, Sums, jackknife, ratio

# The scatter has each arrangement's noise in it, but no bias that all of them share. This much of their
# own errors is allowed for that; on the calibration models, the mean miss was no more.
_SHARED_ERROR = 1 / 3
_BEYOND_SCATTER = 2  # times; the scatter of noise alone is seldom under half of its errors
_LEAST_ACTIVE = 16  # arrangements that make the product; the scatter of fewer is no measure of the error


def _shared_errors(values: Floats, errors: Floats) -> Floats:
    """(arrangement, ...). An error far beyond the scatter is what all of them may have missed."""
    return np.sqrt(np.fmax(np.mean(errors**2, axis=0) - _BEYOND_SCATTER**2 * values.var(axis=0, ddof=1), 0))


def _values_and_errors(estimates: Sequence[Estimate]) -> Floats:
    return np.array([(estimate.value, estimate.error or 0) for estimate in estimates]).T


def _mean(estimates: Sequence[Estimate]) -> Estimate:
    values, errors = _values_and_errors(estimates)
    scatter = values.std(ddof=1) / math.sqrt(len(values))
    return Estimate.of(values.mean(), math.hypot(scatter, _shared_errors(values, errors)))


def _mean_shares(conditions: Conditions, results: Sequence[SteadyState]) -> dict[str, Estimate]:
    """Those of the mean TOFs."""
    tofs = np.reshape([_values_and_errors([*r.tof.values()]) for r in results], (len(results), 2, -1))
    made = (tofs[:, 0] * np.c_[[not result.poisoning for result in results]])[:, None]
    missed = np.diag(_shared_errors(tofs[:, 0], tofs[:, 1]))
    return tofs_and_shares(conditions, replace(ratio(made, np.ones(made.shape[:2])), unseen=missed))["shares"]


def mean_averages(conditions: Conditions, results: Sequence[SteadyState]) -> dict[str, Any]:
    return {
        key: {
            name: _mean([getattr(result, key)[name] for result in results])
            for name in getattr(results[0], key)
        }
        for key in (*RATES, "coverage")
    } | {"shares": _mean_shares(conditions, results) if results[0].tof else {}}


def mean_if_poisoned(conditions: Conditions, results: Sequence[SteadyState], work: int) -> SteadyState | None:
    """Where every arrangement is poisoned."""
    found = [result.poisoning for result in results if result.poisoning]
    if len(found) < len(results):
        return None
    species = Counter(own.species for own in found).most_common(1)[0][0]
    return SteadyState(
        **mean_averages(conditions, results),
        **judged(Verdict.POISONED),
        kmc_steps=work,
        surface=results[0].surface,
        poisoning=Poisoning(species, _mean([own.time for own in found])),
    )


def worst_trouble(verdicts: Sequence[Verdict]) -> Verdict:
    """Noise alone is no trouble, since the mean is judged by its own error. Nor is the mean poisoned."""
    return worst(*(own for own in verdicts if own not in (Verdict.BUDGET_SPENT, Verdict.POISONED)))


def has_few_active(tofs: Floats) -> bool:
    """Arrangements count by their weight, so a few busy ones among many idle ones are few."""
    effective = np.abs(tofs).sum() ** 2 / (np.sum(tofs**2) or 1)
    return bool(effective < min(_LEAST_ACTIVE, len(tofs) / 2))


class _Mean:
    def __init__(
        self, conditions: Conditions, settings: Settings, results: Sequence[SteadyState], work: int
    ) -> None:
        self._conditions, self._settings, self._work = conditions, settings, work
        self.tofs = {
            name: np.array([r.tof[name].value * (not r.poisoning) for r in results])
            for name in conditions.model.tof_names
        }
        self.missed = {
            name: float(_shared_errors(*_values_and_errors([r.tof[name] for r in results])))
            for name in self.tofs
        }
        self.responses: list[dict[str, Response]] = [
            r.other_tofs | {r.observable: r} if isinstance(r, SensitivityResult) else {} for r in results
        ]

    def is_known(self, tof: str) -> bool:
        pairs = zip(self.tofs[tof], self.responses, strict=True)
        return bool(self.tofs[tof].sum()) and all(tof in responses for made, responses in pairs if made)

    def _is_resolved(self, tof: str) -> bool:
        return is_resolved(Estimate(float(self.tofs[tof].mean()), self.missed[tof]))

    def _is_felt(self, tof: str, tofs: list[str]) -> bool:
        """Whether it matters to a sensitivity of the first of these TOFs."""
        sizes = {name: abs(self.tofs[name].mean()) + self.missed[name] for name in tofs}
        return tof == tofs[0] or sizes[tof] > NEGLIGIBLE_SHARE * self._settings.tol * sum(sizes.values())

    def _sensitivity(
        self, key: str, name: str, tofs: list[str], mix: Callable[[Floats, Floats], Floats]
    ) -> Sensitivity:
        """`mix` makes the number from the weighted sums and the weights, both (..., TOF)."""
        weights = np.array([self.tofs[tof] for tof in tofs]).T
        values, errors, parts = np.zeros_like(weights), np.zeros_like(weights), []
        for n, column in zip(*np.nonzero(weights), strict=True):
            parts.append(part := getattr(self.responses[n][tofs[column]], key)[name])
            values[n, column], errors[n, column] = part.value, math.inf if part.error is None else part.error

        def estimator(sums: Sums) -> Floats:
            return mix(sums["weighted"], sums["weights"])

        mean = jackknife(estimator, {"weighted": (weights * values)[:, None], "weights": weights[:, None]})
        methods = list(dict.fromkeys(part.method for part in parts))
        methods = [method for method in methods if method != "bound"] or methods
        # A selectivity has the errors of its own TOF, less their share in the sum, and those of the others.
        sizes = np.abs(weights).sum(axis=0)
        parts_of_sum = sizes / sizes.sum() * (len(tofs) > 1)
        influence = np.abs((np.arange(len(tofs)) == 0) - parts_of_sum)
        typical = float(np.sum(np.abs(weights) * errors * influence / sizes))
        missed = self.missed[tofs[0]] / (sizes[0] / len(weights) + self.missed[tofs[0]])
        share = max(
            _SHARED_ERROR, np.count_nonzero(weights.any(axis=1)) ** -0.5, missed, methods == ["bound"]
        )
        error = math.hypot(float(mean.error), typical * share)
        trouble = worst_trouble([part.verdict for part in parts if part.verdict != Verdict.TOO_FEW_EVENTS])
        felt = [tof for tof in tofs if self._is_felt(tof, tofs)]
        if any(has_few_active(self.tofs[tof]) or not self._is_resolved(tof) for tof in felt):
            trouble = worst(trouble, Verdict.TOO_FEW_EVENTS)
        value, allowed = float(mean.value), float(self._settings.allowed_error(mean.value))
        method = "+".join(dict.fromkeys(word for method in methods for word in method.split("+")))
        bounds = [part.bound for part in parts if part.bound is not None]
        windows = [part.window for part in parts if part.window]
        found = judge(value, error, method, trouble, allowed, self._work)
        return replace(found, bound=max(bounds, default=None), window=min(windows, default=None))

    def response(self, tofs: list[str], mix: Callable[[Floats, Floats], Floats]) -> dict[str, Any]:
        example = next(responses[tofs[0]] for responses in self.responses if tofs[0] in responses)
        found = {
            key: {name: self._sensitivity(key, name, tofs, mix) for name in getattr(example, key)}
            for key in SUMS
        }
        return from_sums(self._conditions, found)

    def of_tof(self, tof: str) -> dict[str, Any]:
        return self.response([tof], lambda weighted, weights: (weighted / weights)[..., 0])

    def selectivity(self, tof: str, products: list[str]) -> Fields:
        products = sorted(products, key=lambda name: name != tof)

        def mix(weighted: Floats, weights: Floats) -> Floats:
            return weighted[..., 0] / weights[..., 0] - weighted.sum(axis=-1) / weights.sum(axis=-1)

        return self.response(products, mix)


def mean_sensitivities(
    conditions: Conditions, settings: Settings, results: Sequence[SteadyState], work: int
) -> SensitivityResult | None:
    """None if no arrangement has made anything. Those that are frozen have no sensitivities of their own."""
    mean = _Mean(conditions, settings, results, work)
    analysed = [
        result for result in results if isinstance(result, SensitivityResult) and not result.poisoning
    ]
    if not analysed or not mean.is_known(analysed[0].observable):
        return None
    first, names = analysed[0], conditions.model.tof_names
    known = [n for n, name in enumerate(names) if mean.is_known(name)]
    made = np.array([own.mean() for own in mean.tofs.values()])
    products = [names[n] for n in selectivity_products(conditions, made, known)]
    averages = mean_averages(conditions, results)
    of_shares = {
        n: (averages["shares"][n], mean.selectivity(n, products))
        for n in products
        if any(r.selectivity for r in analysed)
    }
    of_tofs = {names[n]: mean.of_tof(names[n]) for n in known}
    return replace(
        first,
        **averages,
        **put_together(conditions.rates, first.observable, of_tofs, of_shares),
        kmc_steps=work,
        states=None,
        tac=_mean([result.tac for result in analysed]) if len(analysed) > 1 else first.tac,
        tac_scan=WindowScan(),
        drs_scan={},
    )

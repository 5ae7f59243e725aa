"""The results of the user's model, from those of the rungs of a ladder."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kmcgen.analysis.estimators.extrapolation import Extrapolated, extrapolate, extrapolate_rates
from kmcgen.analysis.findings import SUMS, from_sums, judge, put_together
from kmcgen.analysis.results import Response, Sensitivity, SensitivityResult, Verdict, worst
from kmcgen.analysis.settings import Settings
from kmcgen.common.arrays import Floats
from kmcgen.runtime.averages import RATES
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate

NOISE = (
    Verdict.CONVERGED,
    Verdict.BUDGET_SPENT,
    Verdict.TOO_FEW_EVENTS,
)  # verdicts that only an error decides
_HAS_A_SAY = 3  # times the limit's error; a noisier rung has a tenth of the weight at most


def as_arrays(by_rung: Sequence[Mapping[Any, Estimate]]) -> tuple[Floats, Floats]:
    """Values and errors, (quantity, rung). A rung may have none at all."""
    blank = Estimate(math.nan, None)
    rows = [[rung.get(name, blank) for rung in by_rung] for name in max(by_rung, key=len)]
    values = [[e.value for e in row] for row in rows]
    errors = [[math.inf if e.error is None or math.isnan(e.value) else e.error for e in row] for row in rows]
    return np.reshape(values, (-1, len(by_rung))), np.reshape(errors, (-1, len(by_rung)))


def troubles_that_count(by_rung: Sequence[Mapping[Any, Sensitivity]], errors: Floats) -> list[list[Verdict]]:
    """(quantity, rung), given the errors of the limits. A rung that is far noisier has no say in a value."""
    return [
        [
            own.verdict
            if own and own.verdict not in NOISE and (own.error or 0) <= _HAS_A_SAY * error
            else Verdict.CONVERGED
            for own in (rung.get(name) for rung in by_rung)
        ]
        for name, error in zip(list(max(by_rung, key=lambda rung: len(rung))), errors, strict=True)
    ]


def _adding_up(values: Floats, errors: Floats, total: float) -> Floats:
    """Each is extrapolated by itself, so their sum is mended, mostly in the least certain."""
    variances = np.nan_to_num(errors**2, posinf=0)
    return values + np.nan_to_num(total - values.sum()) * variances / (variances.sum() or 1)


@dataclass(frozen=True)
class Limit:
    """Takes each quantity to the limit of no slowing."""

    conditions: Conditions
    settings: Settings
    scales: Floats
    relative_bias: float  # of the TOFs on the first rung, roughly

    def rates(self, values: Floats, errors: Floats) -> Extrapolated:
        return extrapolate_rates(self.scales, values, errors, self.relative_bias)

    def slopes(self, values: Floats, errors: Floats) -> Extrapolated:
        sizes = np.fmax(1, np.nan_to_num(np.abs(values) - 2 * errors).max(axis=1))
        return extrapolate(self.scales, values, errors, sizes, self.relative_bias)

    def _shares(self, by_rung: Sequence[Mapping[str, Estimate]]) -> Extrapolated:
        values, errors = as_arrays(by_rung)
        sizes = np.nan_to_num(np.fmin(values, 1 - values)).max(axis=1)
        return extrapolate(self.scales, values, errors, sizes, self.relative_bias)

    def averages(self, by_rung: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        found = {key: self.rates(*as_arrays([rung[key] for rung in by_rung])) for key in RATES}
        found["shares"] = self._shares([rung["shares"] for rung in by_rung])
        found["coverage"] = coverage = self._shares([rung["coverage"] for rung in by_rung])
        by_site = (len(self.conditions.model.sites), -1)
        totals = as_arrays([by_rung[-1]["coverage"]])[0].reshape(by_site).sum(axis=1)
        for values, errors, total in zip(
            coverage.value.reshape(by_site), coverage.error.reshape(by_site), totals, strict=True
        ):
            if math.isclose(total, 1):  # it is less where sites come and go
                values[:] = _adding_up(np.fmax(values, 0), errors, 1)
        for key in ("coverage", "step_rates"):
            np.fmax(found[key].value, 0, out=found[key].value)
        return {
            key: dict(zip(by_rung[-1][key], map(Estimate.of, limit.value, limit.error), strict=True))
            for key, limit in found.items()
        }

    def _sensitivities(
        self, by_rung: Sequence[Mapping[str, Sensitivity]], work: int
    ) -> dict[str, Sensitivity]:
        limit, judged = self.slopes(*as_arrays(by_rung)), {}
        template, by_name = (
            [rung for rung in by_rung if rung][-1:] or [{}],
            troubles_that_count(by_rung, limit.error),
        )
        for (name, last), value, error, troubles in zip(
            template[0].items(), limit.value, limit.error, by_name, strict=True
        ):
            allowed = float(self.settings.allowed_error(value))
            if error > allowed and last.verdict == Verdict.TOO_FEW_EVENTS:
                troubles.append(Verdict.TOO_FEW_EVENTS)
            own = judge(float(value), float(error), last.method, worst(*troubles), allowed, work)
            judged[name] = replace(own, bound=last.bound, window=last.window)
        return judged

    def _response(
        self, by_rung: Sequence[Response | None], pairs: Mapping[str, Sequence[str]], work: int
    ) -> dict[str, Any]:
        sums = {key: self._sensitivities([getattr(rung, key, {}) for rung in by_rung], work) for key in SUMS}
        drs, drc = sums["drs"], sums["drc"]
        for pair, members in pairs.items():
            values, errors = (column[:, 0] for column in as_arrays([{name: drs[name] for name in members}]))
            for name, value in zip(members, _adding_up(values, errors, drc[pair].value), strict=True):
                drs[name] = replace(drs[name], value=float(value))
        return from_sums(self.conditions, sums)

    def sensitivities(self, by_rung: Sequence[SensitivityResult], work: int) -> SensitivityResult:
        """The averages are left as they are. The TAC and the scans of windows are the last rung's."""
        last, of_shares = by_rung[-1], {}
        for name in dict.fromkeys(name for rung in by_rung for name in rung.selectivity):
            rungs = [rung.selectivity.get(name) for rung in by_rung]
            share = self._shares([{name: rung.fraction} if rung else {} for rung in rungs])
            of_shares[name] = (
                Estimate.of(share.value[0], share.error[0]),
                self._response(rungs, last.pairs, work),
            )
        responses = [rung.other_tofs | {last.observable: rung} for rung in by_rung]
        of_tofs = {
            name: self._response([own.get(name) for own in responses], last.pairs, work)
            for name in dict.fromkeys(name for own in responses for name in own)
        }
        return replace(last, **put_together(self.conditions.rates, last.observable, of_tofs, of_shares))

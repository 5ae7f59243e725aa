"""TOFs, coverages, c_R and sensitivities without any sampling."""

from dataclasses import replace
from typing import Any

import numpy as np

from kmcgen.analysis.estimators.gradient import Gradient, Origin
from kmcgen.analysis.estimators.sensitivities import Derivatives
from kmcgen.analysis.products import solved_tof
from kmcgen.analysis.results import (
    SensitivityResult,
    SteadyState,
    Verdict,
    as_sensitivities,
    judged,
)
from kmcgen.analysis.settings import Settings
from kmcgen.analysis.solvers.reduction import Reduction
from kmcgen.analysis.solvers.sites import exact_spatial
from kmcgen.analysis.solvers.states import reachable_chain, recurrent_part
from kmcgen.common.arrays import Counts, Floats
from kmcgen.errors import KmcgenError
from kmcgen.model.arrangements import one_arrangement_notes
from kmcgen.model.lattice import coverages
from kmcgen.model.network import Chain
from kmcgen.model.production import no_product_remarks
from kmcgen.model.steps import step_names, step_of_process
from kmcgen.runtime.averages import unsampled_averages
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate, certain

# A net TOF this far below its gross rates is rounding.
_CANCELLATION = 1e-12


class MasterEquation:
    def __init__(self, conditions: Conditions) -> None:
        self.conditions = conditions
        model = conditions.model
        chain = recurrent_part(conditions, reachable_chain(conditions))
        self.kind_step = np.array([step_of_process(model)[process] for process, _ in chain.kinds])
        self.edge_rate = (chain.rates * conditions.step_factors[self.kind_step])[chain.kind]
        # Likely states go first and so are eliminated last, which keeps every sum well scaled.
        first_pass = self._reduce(chain, np.arange(len(chain.occupants))).probability
        rank = np.argsort(np.argsort(-first_pass, kind="stable"))
        self.reduction = self._reduce(chain, rank)
        self.chain = replace(
            chain,
            occupants=chain.occupants[np.argsort(rank)],
            source=rank[chain.source],
            target=rank[chain.target],
        )
        self.flux = self.reduction.probability[self.chain.source] * self.edge_rate

    def _reduce(self, chain: Chain, rank: Counts) -> Reduction:
        rates = np.zeros((len(rank), len(rank)))
        np.add.at(rates, (rank[chain.source], rank[chain.target]), self.edge_rate)
        with np.errstate(all="ignore"):
            reduction = Reduction(rates)
        if not np.isfinite(reduction.probability).all():
            raise KmcgenError("the rates span too many decades for the exact solver")
        return reduction

    def _by_kind(self, per_edge: Floats) -> Floats:
        return np.bincount(self.chain.kind, per_edge, len(self.chain.kinds)).astype(float)

    def weights(self, tof: str) -> Floats:
        """What each transition adds to a TOF."""
        active = self.conditions.model.active
        counts = [dict(active[process].tof_count).get(tof, 0.0) for process, _ in self.chain.kinds]
        return np.array(counts)[self.chain.kind]

    def rate(self, tof: str) -> float:
        """Of the whole lattice."""
        made = self.weights(tof) * self.flux
        return float(made.sum()) if abs(made.sum()) > _CANCELLATION * np.abs(made).sum() else 0.0

    def averages(self) -> dict[str, Any]:
        model, cells = self.conditions.model, self.conditions.cells
        coverage = self.reduction.probability @ [coverages(model, state) for state in self.chain.occupants]
        steps = np.bincount(self.kind_step, self._by_kind(self.flux), len(step_names(model)))
        tofs = np.array([self.rate(name) for name in model.tof_names])
        return unsampled_averages(self.conditions, tofs / cells, coverage, steps / cells, 0.0)

    def gradient(self, tof: str) -> tuple[Gradient, float]:
        """And c_R."""
        chain, weights, rate = self.chain, self.weights(tof), self.rate(tof)
        by_state = np.bincount(chain.source, weights * self.edge_rate, len(chain.occupants)).astype(float)
        slope = self.reduction.mean_derivative(by_state)[chain.source, chain.target]
        of_kinds = self.conditions.books.weights_in(chain.kinds)
        value = of_kinds @ self._by_kind(weights * self.flux + slope * self.edge_rate) / rate
        tac = self.reduction.autocorrelation(by_state)
        bounds = np.sqrt(max(tac, 0) * (of_kinds**2 @ self._by_kind(self.flux))) / abs(rate)
        return Gradient.of(certain(value), (Origin("exact"),) * len(value), bounds), tac


def without_sensitivities(
    conditions: Conditions, averages: dict[str, Any], notes: list[str]
) -> SensitivityResult:
    reasons = no_product_remarks(conditions.rates) or [
        "the model counts no TOF; for sensitivities, name a step with --tof"
    ]
    state = SteadyState(**averages, kmc_steps=0, notes=(*reasons, *notes), **judged(Verdict.CONVERGED))
    return as_sensitivities(state, "")


def solve(conditions: Conditions, tof: str | None, *, spatial: bool = False) -> SensitivityResult:
    equation = MasterEquation(conditions)
    averages, notes = equation.averages(), one_arrangement_notes(conditions.rates, conditions.cells)
    if spatial:
        averages["spatial"] = exact_spatial(
            conditions, equation.chain, equation.reduction.probability, equation.flux
        )
    if (number := solved_tof(conditions, tof, averages["tof"])) is None:
        return without_sensitivities(conditions, averages, notes)
    names = conditions.model.tof_names
    rates = np.array([equation.rate(name) for name in names])
    if not rates[number]:
        raise KmcgenError(f"the TOF {names[number]} is zero here, so it has no sensitivity")
    solved = {n: equation.gradient(name) for n, name in enumerate(names) if rates[n]}
    gradients = {n: gradient for n, (gradient, _) in solved.items()}
    tac = Estimate(solved[number][1], 0.0)
    derivatives = Derivatives(conditions, Settings(), number, gradients, certain(rates), averages, tac)
    return derivatives.result(0, notes)

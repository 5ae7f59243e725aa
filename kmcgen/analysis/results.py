"""What a sensitivity analysis returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from typing import Any, TypeVar, cast

import numpy as np

from kmcgen.common.markup import html_table
from kmcgen.model.core import ELECTRONS, POTENTIAL
from kmcgen.model.units import per_second
from kmcgen.runtime.averages import Averages
from kmcgen.runtime.statistics import Estimate


class Verdict(StrEnum):
    """How far a result can be trusted. The members run from the best to the worst."""

    CONVERGED = "converged"
    POISONED = "poisoned"
    BUDGET_SPENT = "budget spent"
    NO_PLATEAU = "no plateau"
    TOO_FEW_EVENTS = "too few events"
    NOT_STATIONARY = "not stationary"
    REPLICAS_DISAGREE = "replicas disagree"


SLIGHT = 0.02  # a sensitivity that no chemist would act on
RESOLVED = 0.2  # five errors from zero, so that dividing by a value is nearly linear
NIL = 1e-12  # of the largest of its kind; it is rounding, or an event that no run could see


def beyond_noise(value: Any, error: Any) -> Any:
    """The size of a value, less three errors; noise alone leaves anything of one value in 200.

    Whatever is ranked or named as controlling is ranked by this. It takes numbers or arrays.
    """
    return np.fmax(abs(value) - 3 * error, 0)


def judged(verdict: Verdict) -> dict[str, Any]:
    """The two fields that give a verdict."""
    return {"verdict": verdict, "converged": verdict == Verdict.CONVERGED}


def worst(*verdicts: Verdict) -> Verdict:
    return max(verdicts, key=list(Verdict).index, default=Verdict.CONVERGED)


@dataclass(frozen=True)
class Sensitivity(Estimate):
    """A logarithmic derivative of a TOF.

    `method` is "regression", "differences", "irf", "cfd", "exact", "meanfield", or "bound" where the value
    is the direct part X0 alone and the error is the bound on the rest. `steps_needed` is the total
    work that would meet the tolerance. A DRS also has its Fisher `bound` on |X1|, and its `window` M.
    """

    method: str
    converged: bool
    verdict: Verdict
    steps_needed: int | None = None
    bound: float | None = None
    window: int | None = None


def stands_out(estimate: Estimate) -> bool:
    return estimate.error is not None and bool(beyond_noise(estimate.value, estimate.error) > 0)


def ranked_names(estimates: Mapping[str, Estimate]) -> list[str]:
    """Those that stand out of their noise, largest first; then the others likewise."""
    return sorted(
        estimates,
        key=lambda name: (not stands_out(estimates[name]), -np.nan_to_num(abs(estimates[name].value))),
    )


def controlling_names(drc: Mapping[str, Estimate]) -> list[str]:
    sizes = {name: abs(drc[name].value) for name in ranked_names(drc) if stands_out(drc[name])}
    return [name for name, size in sizes.items() if size >= max(sizes.values()) / 4]


@dataclass(frozen=True, kw_only=True)
class Response:
    """How one quantity responds to each step, each pair and each parameter."""

    drs: dict[str, Sensitivity]
    drc: dict[str, Sensitivity]
    parameters: dict[str, Sensitivity]
    reaction_orders: dict[str, Sensitivity]
    activation_energy: Sensitivity | None  # in eV
    slopes: dict[str, Sensitivity] = field(default_factory=dict)  # d ln TOF / dq
    thermodynamic_drc: dict[str, Sensitivity] = field(default_factory=dict)
    group_drc: dict[str, Sensitivity] = field(default_factory=dict)
    # What `parameters` and `slopes` are made from: each in the unit that `Directions` has for it.
    per_unit: dict[str, Sensitivity] = field(default_factory=dict, repr=False, compare=False)

    def controlling_steps(self) -> list[str]:
        """The pairs whose DRC stands out of its noise and is a quarter of the largest, largest first."""
        return controlling_names(self.drc)


@dataclass(frozen=True, kw_only=True)
class Selectivity(Response):
    """One TOF over the sum of all."""

    fraction: Estimate


@dataclass(frozen=True)
class WindowScan:
    """Estimates against the window M, from which the plateau was read."""

    windows: tuple[int, ...] = ()
    estimates: tuple[Estimate, ...] = ()


@dataclass(frozen=True, kw_only=True)
class SteadyState(Averages):
    verdict: Verdict
    converged: bool
    frozen: bool = False
    # Where replicas stay in different states: one result for each, this one first.
    states: tuple["SteadyState", ...] | None = None


@dataclass(frozen=True, kw_only=True)
class SensitivityResult(SteadyState, Response):
    """A steady state with its sensitivities, their errors and a verdict.

    `drs`, `drc` and `parameters` are those of the TOF named by `observable`; `other_tofs` has the rest.
    """

    observable: str
    tac: Estimate
    steps_needed: int | None
    pairs: dict[str, tuple[str, ...]]
    other_tofs: dict[str, Response]
    selectivity: dict[str, Selectivity]
    tac_scan: WindowScan
    drs_scan: dict[str, WindowScan]
    energies: tuple[str, ...] = ()  # the parameters that are in eV

    @property
    def tafel_slope(self) -> Sensitivity | None:
        """The mV for each decade of the current. It is positive where the current grows with the
        overpotential.

        It is None where the current's slope does not stand clear of zero.
        """
        response = self if self.observable == ELECTRONS else self.other_tofs.get(ELECTRONS)
        slope = response.slopes.get(POTENTIAL) if response else None
        if slope is None or slope.error is None or not slope.error < RESOLVED * abs(slope.value) < math.inf:
            return None
        value = math.copysign(1000 * math.log(10), self.tof[ELECTRONS].value) / slope.value
        return replace(slope, value=value, error=slope.error * abs(value / slope.value))

    def _repr_html_(self) -> str:
        if not self.drs:
            return super()._repr_html_()
        ranked = [(name, self.drc[name]) for name in ranked_names(self.drc)]
        rows = [
            (step, str(drc) if step == pair else "", str(drs), drs.method, str(drs.verdict))
            for pair, drc in ranked
            for step in self.pairs[pair]
            for drs in [self.drs[step]]
        ]
        rows[:0] = [
            (name, str(drc), "a group", drc.method, drc.verdict) for name, drc in self.group_drc.items()
        ]
        tof = f"{self.tof[self.observable]} {per_second(self.per)}"
        caption = f"TOF {self.observable} = {tof} ({self.verdict})"
        return html_table(caption, ("step", "DRC", "DRS", "method", "verdict"), rows)


def is_poisoned(result: Averages) -> bool:
    """And there is no worse verdict that puts this in doubt. A plain run has no verdict."""
    return bool(result.poisoning) and getattr(result, "verdict", Verdict.POISONED) == Verdict.POISONED


def as_sensitivities(state: SteadyState, observable: str) -> SensitivityResult:
    """With no sensitivities in it, unless it has some."""
    if isinstance(state, SensitivityResult):
        return state
    empty = ("drs", "drc", "parameters", "reaction_orders", "pairs", "other_tofs", "selectivity", "drs_scan")
    known: dict[str, Any] = {name: {} for name in empty} | vars(state)
    return SensitivityResult(
        **known,
        observable=observable,
        tac=Estimate(np.nan, None),
        tac_scan=WindowScan(),
        activation_energy=None,
        steps_needed=None,
    )


Judged = TypeVar("Judged")


def in_trouble(item: Judged, verdict: Verdict) -> Judged:
    """A result, or any part of one, in which no verdict is better than this one."""
    if isinstance(item, dict):
        return cast(Judged, {name: in_trouble(part, verdict) for name, part in item.items()})
    if not isinstance(item, Sensitivity | Response | SteadyState):
        return item
    changes: dict[str, Any] = {f.name: in_trouble(getattr(item, f.name), verdict) for f in fields(item)}
    if "verdict" in changes:
        changes |= {"verdict": worst(changes["verdict"], verdict), "converged": False}
    return cast(Judged, replace(item, **changes))

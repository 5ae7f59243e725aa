"""What a sensitivity analysis returns."""

from dataclasses import dataclass
from enum import StrEnum

from kmcgen.markup import html_table
from kmcgen.runtime.averages import Averages
from kmcgen.runtime.statistics import Estimate


class Verdict(StrEnum):
    """From the best to the worst."""

    CONVERGED = "converged"
    BUDGET_SPENT = "budget spent"
    NO_PLATEAU = "no plateau"
    TOO_FEW_EVENTS = "too few events"
    NOT_STATIONARY = "not stationary"
    REPLICAS_DISAGREE = "replicas disagree"


def worst(*verdicts: Verdict) -> Verdict:
    return max(verdicts, key=list(Verdict).index, default=Verdict.CONVERGED)


@dataclass(frozen=True)
class Sensitivity(Estimate):
    """A logarithmic derivative of a TOF.

    `method` is "regression", "irf", "cfd", "exact", or "bound" where the value is the direct part
    X0 alone and the error is the bound on the rest. `steps_needed` is the total work that would
    meet the tolerance. A DRS also has its Fisher `bound` on |X1|, and its `window` M.
    """

    method: str
    converged: bool
    verdict: Verdict
    steps_needed: int | None = None
    bound: float | None = None
    window: int | None = None


@dataclass(frozen=True, kw_only=True)
class Response:
    """How one quantity responds to each step, each pair and each parameter."""

    drs: dict[str, Sensitivity]
    drc: dict[str, Sensitivity]
    parameters: dict[str, Sensitivity]
    reaction_orders: dict[str, Sensitivity]
    activation_energy: Sensitivity | None  # in eV

    def controlling_steps(self) -> list[str]:
        """The pairs whose DRC is significant and a quarter of the largest or more, largest first."""
        sizes = {
            name: abs(drc.value)
            for name, drc in self.drc.items()
            if drc.error is not None and abs(drc.value) > 2 * drc.error
        }
        ranked = sorted(sizes, key=lambda name: -sizes[name])
        return [name for name in ranked if sizes[name] >= sizes[ranked[0]] / 4]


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


@dataclass(frozen=True, kw_only=True)
class SensitivityResult(SteadyState, Response):
    """`drs`, `drc` and `parameters` are those of the TOF named by `observable`."""

    observable: str
    tac: Estimate
    steps_needed: int | None
    pairs: dict[str, tuple[str, ...]]
    other_tofs: dict[str, Response]
    selectivity: dict[str, Selectivity]
    tac_scan: WindowScan
    drs_scan: dict[str, WindowScan]

    def _repr_html_(self) -> str:
        if not self.drs:
            return super()._repr_html_()
        ranked = sorted(self.drc.items(), key=lambda item: -abs(item[1].value))
        rows = [
            (step, str(drc) if step == pair else "", str(drs), drs.method, str(drs.verdict))
            for pair, drc in ranked
            for step in self.pairs[pair]
            for drs in [self.drs[step]]
        ]
        caption = f"TOF {self.observable} = {self.tof[self.observable]} ({self.verdict})"
        return html_table(caption, ("step", "DRC", "DRS", "method", "verdict"), rows)

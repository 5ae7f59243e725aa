"""Each step of one point, with its reverse: its control, its rates, and how reversible it is."""

import math
from dataclasses import dataclass

from kmcgen.analysis.results import stands_out
from kmcgen.model.equations import equations
from kmcgen.runtime.statistics import Estimate
from kmcgen.study.figures.scene import Scene
from kmcgen.study.figures.shown import BACKWARD, CONTROL, FLUX, FORWARD, reactions_of
from kmcgen.study.storage.summary import estimates_of


@dataclass(frozen=True)
class StepRow:
    name: str
    equation: str
    drc: Estimate | None
    forward: float
    backward: float
    net_rate: Estimate
    reversibility: str
    slowing: str

    @property
    def ratio(self) -> float:
        """The reversibility as a number."""
        return min(self.forward, self.backward) / max(self.forward, self.backward)

    @property
    def has_control(self) -> bool:
        return self.drc is not None and stands_out(self.drc)


def _reversibility(forward: float, backward: float, net: Estimate) -> str:
    """The slower direction over the faster. Near 1, the net rate knows it better than the gross rates do."""
    ratio, gap = min(forward, backward) / max(forward, backward), abs(net.value) / max(forward, backward)
    if ratio > 0.5 and gap < 0.01:
        return f"1 - {gap:.1g}" if stands_out(net) else "1"
    return f"{ratio:.2g}"


def step_rows(scene: Scene) -> list[StepRow]:
    """Those whose DRC stands out come first; then the others that fire, by their net rates."""
    point, rows, groups = scene.here, [], {own.name for own in scene.conditions.groups}
    drcs, nets = estimates_of(point, CONTROL), estimates_of(point, FLUX)
    factors = point["factor"].fillna(1).values if "factor" in point.data_vars else None
    spared = (
        dict(zip(point["pair"].values, point["spared_reason"].values, strict=True))
        if "spared" in point
        else {}
    )
    for own, forward, backward in zip(
        reactions_of(point), point[FORWARD].values, point[BACKWARD].values, strict=True
    ):
        if not max(forward, backward) > 0:
            continue
        net, drc = nets[own.name], drcs.get(own.name)
        reversibility = _reversibility(forward, backward, net)
        if own.forward == own.backward or not own.backward:
            reversibility = "its own reverse" if own.backward else "irreversible"
        factor, reason = 1 if factors is None else factors[list(own.steps)].min(), spared.get(own.name, "")
        slowing = f"by {factor:.2g}" if factor < 1 else f"no: {reason}" * bool(reason)
        equation = "a group" if own.name in groups else str(equations(scene.model)[own.name])
        drc = drc if drc and math.isfinite(drc.value) else None
        rows.append(StepRow(own.name, equation, drc, forward, backward, net, reversibility, slowing))

    def rank(row: StepRow) -> tuple[float, float, float]:
        control = abs(row.drc.value) if row.drc and row.has_control else 0
        return -control, -abs(row.net_rate.value) if stands_out(row.net_rate) else 0, -row.forward

    return sorted(rows, key=rank)

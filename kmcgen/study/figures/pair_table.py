"""The report's table of pairs: control, net flux and reversibility."""

import math
from dataclasses import dataclass

import xarray as xr

from kmcgen.analysis.results import stands_out
from kmcgen.formats.model_files import from_xml
from kmcgen.model.pairs import pairs
from kmcgen.runtime.statistics import Estimate


@dataclass(frozen=True)
class PairRow:
    name: str
    drc: Estimate | None
    net_rate: Estimate
    reversibility: str
    slowing: str

    @property
    def has_control(self) -> bool:
        return self.drc is not None and stands_out(self.drc)


def _estimate(pair: xr.Dataset, name: str) -> Estimate:
    return Estimate.of(float(pair[name]), float(pair[f"{name}_error"]))


def _reversibility(forward: float, backward: float, net: Estimate) -> str:
    """The slower direction over the faster. Near 1, the net rate knows it better than the gross rates do."""
    if not max(forward, backward) > 0:
        return "never fires"
    ratio, gap = min(forward, backward) / max(forward, backward), abs(net.value) / max(forward, backward)
    return f"1 - {gap:.1g}" if gap < 0.01 and ratio > 0.5 else f"{ratio:.2g}"


def pair_rows(point: xr.Dataset) -> list[PairRow]:
    """Those whose DRC stands out come first; then the others, by their net rates."""
    rates, rows = point["step_rate"].values, []
    columns = point[[name for name, variable in point.data_vars.items() if variable.dims == ("pair",)]]
    for pair in pairs(from_xml(point.attrs["model"])):
        if pair.name not in columns["pair"]:
            continue
        own, net = columns.sel(pair=pair.name), _estimate(columns.sel(pair=pair.name), "net_rate")
        reversibility = _reversibility(rates[list(pair.forward)].sum(), rates[list(pair.backward)].sum(), net)
        if pair.forward == pair.backward or not pair.backward:
            reversibility = "its own reverse" if pair.backward else "irreversible"
        factor = (
            float(point["factor"].fillna(1).values[pair.forward[0]]) if "factor" in point.data_vars else 1
        )
        reason = own["spared_reason"].item() if "spared" in own else ""
        slowing = f"by {factor:.2g}" if factor < 1 else f"no: {reason}" * bool(reason)
        drc = _estimate(own, "drc") if "drc" in own and math.isfinite(own["drc"]) else None
        rows.append(PairRow(pair.name, drc, net, reversibility, slowing))
    return sorted(
        rows,
        key=lambda row: (-abs(row.drc.value) if row.drc and row.has_control else 0, -abs(row.net_rate.value)),
    )

"""The forward, reverse and net rate of each step, as bars."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from kmcgen.analysis.results import stands_out
from kmcgen.study.figures import style
from kmcgen.study.figures.bars import rows_of_bars
from kmcgen.study.figures.scene import Kind, Scene, Section, only_if
from kmcgen.study.figures.step_table import StepRow, step_rows

_BY_NET_RATE = 20
_MOST_ROWS = 26  # the rest of them are for the fastest steps
_SHOWN = 1e-6  # of the largest net rate
_FORWARD, _REVERSE, _NET, _NET_REVERSE = "#9ecae1", "#fdbe85", "#08519c", "#a63603"


def _net(row: StepRow) -> float:
    return abs(row.net_rate.value) if stands_out(row.net_rate) else 0.0


def _chosen(scene: Scene, rows: list[StepRow]) -> list[StepRow]:
    by_net = sorted(rows, key=lambda row: (-_net(row), -row.forward))
    floor = _SHOWN * _net(by_net[0])
    names = [*scene.controlling, *(row.name for row in by_net[:_BY_NET_RATE] if _net(row) > floor)]
    names += [row.name for row in sorted(rows, key=lambda row: -row.forward) if row.forward > floor]
    return [row for row in by_net if row.name in list(dict.fromkeys(names))[:_MOST_ROWS]]


def _fluxes(panel: Axes, scene: Scene, _: str) -> str:
    rows = _chosen(scene, every := step_rows(scene))
    tops = [max(row.forward, row.backward) for row in rows]
    low, key = min(_net(row) or top for row, top in zip(rows, tops, strict=True)) / 10, dict[str, Patch]()

    def bar(y: float, value: float, label: str, colour: str, error: float | None = None) -> None:
        if value > low:
            panel.barh(
                y, value - low, 0.27, left=low, color=colour, xerr=error or None, error_kw={"linewidth": 0.8}
            )
            key[label] = Patch(color=colour, label=label)

    for n, row in enumerate(rows):
        bar(n - 0.27, row.forward, "forward", _FORWARD)
        bar(n, row.backward, "reverse", _REVERSE)
        look = ("net, forward", _NET) if row.net_rate.value > 0 else ("net, reverse", _NET_REVERSE)
        bar(n + 0.27, _net(row), *look, row.net_rate.error)
    rows_of_bars(panel, [style.plain(row.name) for row in rows], 0.31)
    for label, row in zip(panel.get_yticklabels(), rows, strict=True):
        label.set_fontweight("bold" if row.name in scene.controlling else "normal")
    panel.set(xscale="log", xlim=(low, 1.5 * np.max(tops)), xlabel=style.rate_label("rate", scene.per))
    panel.grid(axis="x", color="#e6e6e6")
    panel.set_axisbelow(True)
    beside = panel.secondary_yaxis("right")
    beside.set_yticks(
        range(len(rows)),
        [row.reversibility.replace("1 - ", "1 \N{MINUS SIGN} ") for row in rows],
        fontsize="small",
    )
    beside.set_ylabel("reversibility")
    style.add_key(
        panel, [key[name] for name in sorted(key, key=lambda name: ("net" in name, name))], is_above=True
    )
    caption = (
        "The rates of the steps. Reversibility is the slower direction over the faster, and 1 in equilibrium"
    )
    caption += ". Controlling steps are in bold" * bool(scene.controlling)
    caption += ". A net rate that is lost in its noise has no bar" * any(
        row.net_rate.value and not _net(row) for row in rows
    )
    return caption + f". The table has {len(every) - len(rows)} more" * (len(every) > len(rows))


FLUXES = Kind(
    "fluxes", Section.MECHANISM, only_if(lambda scene: (scene.here["step_rate"] > 0).any()), _fluxes
)

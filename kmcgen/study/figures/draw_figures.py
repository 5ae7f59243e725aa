"""Figures of an uncertainty study."""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.figure import Figure

from kmcgen.study.figures import style
from kmcgen.study.storage.draws import UncertaintyResult, usable

_MOST_BARS = 12


def _shares(shares: Mapping[str, float], label: str, colours: Mapping[str, str]) -> Figure:
    names = [name for name, share in shares.items() if share >= 0.005][:_MOST_BARS]
    figure, (panel,) = style.new_figure(height=1.3 + 0.26 * len(names))
    panel.barh(
        range(len(names)), [100 * shares[n] for n in names], color=[colours.get(n, style.GREY) for n in names]
    )
    panel.set_yticks(range(len(names)), list(map(style.plain, names)))
    panel.invert_yaxis()
    panel.set(xlabel=label, xlim=(0, 100))
    return figure


def _distribution(result: UncertaintyResult, look: style.Look) -> Figure:
    """As the share of draws below each value, which needs no bins."""
    figure, (panel,) = style.new_figure()
    tofs, key = result.dataset["tof"].values[usable(result.dataset)], []
    for name, values in zip(result.dataset["observable"].values, np.sort(tofs, axis=0).T, strict=True):
        if name in look.colours["observable"] and np.median(values) > 0:
            shares, colour = (
                100 * np.arange(1, len(values) + 1) / len(values),
                look.colours["observable"][name],
            )
            panel.step(values[values > 0], shares[values > 0], where="post", color=colour)
            key.append(style.key_entry(style.plain(name), colour))
    panel.set(
        xscale="log" if key else "linear",
        xlabel=style.TOF_LABEL,
        ylabel="draws with a lower TOF / %",
        ylim=(0, 101),
    )
    style.add_key(figure, key)
    return figure


def draw_figures(result: UncertaintyResult, look: style.Look) -> Iterator[tuple[str, str, Figure]]:
    if result.used:
        caption = f"The distribution of the TOFs, over {result.used} usable draws of {result.samples}."
        yield "tof_distribution", caption, _distribution(result, look)
    shares = {"failed or undecided": result.undecided} | result.control
    shares = dict(sorted(shares.items(), key=lambda item: -item[1]))
    yield (
        "control",
        "How often each pair has the largest DRC.",
        _shares(shares, "draws / %", look.colours["pair"]),
    )
    if result.used:
        caption = "What knowing each parameter exactly would take off the variance of ln TOF, to first order."
        yield "worth", caption, _shares(result.worth, "variance of ln TOF / %", {})

"""Figures of an uncertainty study."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from kmcgen.study.figures import style
from kmcgen.study.figures.bars import rows_of_bars
from kmcgen.study.figures.scene import Kind, Scene, Section, only_if
from kmcgen.study.figures.shown import REACTION
from kmcgen.study.storage.draws import summarised, usable

_MOST_BARS = 12


def _shares(panel: Axes, shares: Mapping[str, float], label: str, colours: Mapping[str, str]) -> None:
    names = [name for name, share in shares.items() if share >= 0.005][:_MOST_BARS]
    panel.barh(
        range(len(names)), [100 * shares[n] for n in names], color=[colours.get(n, style.GREY) for n in names]
    )
    rows_of_bars(panel, list(map(style.plain, names)))
    panel.set(xlabel=label, xlim=(0, 100))


def _distribution(panel: Axes, scene: Scene, _: str) -> str:
    """As the share of draws below each value, which needs no bins."""
    dataset, colours, key = scene.dataset, scene.colours["observable"], []
    tofs = np.sort(dataset["tof"].values[usable(dataset)], axis=0)
    for name, values in zip(dataset["observable"].values, tofs.T, strict=True):
        if name in colours and np.median(values) > 0:
            shares, made = 100 * np.arange(1, len(values) + 1) / len(values), values > 0
            key += panel.step(
                values[made], shares[made], where="post", color=colours[name], label=style.plain(name)
            )
    panel.set(xscale="log" if key else "linear", xlabel=style.rate_label("TOF", scene.per))
    panel.set(ylabel="draws with a lower TOF / %", ylim=(0, 101))
    style.add_key(panel, key)
    return f"The distribution of the TOFs, over {len(tofs)} usable draws of {dataset['verdict'].size}"


def _control(panel: Axes, scene: Scene, _: str) -> str:
    result = summarised(scene.dataset)
    shares = {"failed or undecided": result.undecided} | result.control
    _shares(
        panel, dict(sorted(shares.items(), key=lambda item: -item[1])), "draws / %", scene.colours[REACTION]
    )
    return "How often each step has the largest DRC"


def _worth(panel: Axes, scene: Scene, _: str) -> str:
    _shares(panel, summarised(scene.dataset).worth, "variance of ln TOF / %", {})
    return "What knowing each parameter exactly would take off the variance of ln TOF, to first order"


_has_draws = only_if(lambda scene: usable(scene.dataset).any())
OF_DRAWS = (
    Kind("tof_distribution", Section.FINDING, _has_draws, _distribution),
    Kind("control", Section.FINDING, only_if(lambda _: True), _control),
    Kind("worth", Section.SENSITIVITIES, _has_draws, _worth),
)

"""Ranked bars of a single set of conditions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from kmcgen.analysis.results import SLIGHT, ranked_names, stands_out
from kmcgen.model.names import adsorbate_labels
from kmcgen.study.figures import style
from kmcgen.study.figures.scene import Kind, Scene, Section, has, only_if
from kmcgen.study.figures.shown import ADSORBED, CONTROL, MOLECULE, REACTION
from kmcgen.study.storage.summary import estimates_of

_TRC_LABEL = r"thermodynamic degree of rate control $X_\mathrm{TRC}$"
_MOST_BARS = 12
_MOST_IN_NOISE = 3
_TRACE = 1e-6  # of the largest coverage


def rows_of_bars(panel: Axes, labels: list[str], height: float = 0.26) -> None:
    style.resize(panel, 1.1 + height * len(labels))
    panel.set_yticks(range(len(labels)), labels)
    panel.set_ylim(len(labels) - 0.4, -0.6)


def _bars(
    panel: Axes,
    scene: Scene,
    variable: str,
    names: list[str],
    colours: Mapping[str, str],
    labels: Mapping[str, str],
) -> None:
    top = scene.here.sel({scene.here[variable].dims[0]: names})
    sound = np.broadcast_to(top.get(f"{variable}_converged", True), len(names))
    errors, shown = np.nan_to_num(top[f"{variable}_error"].values), [labels.get(name, name) for name in names]
    for row, name in enumerate(shown):
        colour = colours.get(name, style.GREY)
        fill: dict[str, Any] = {"color": colour} if sound[row] else {"color": "white", "hatch": "///"}
        panel.barh(
            row, top[variable].values[row], xerr=errors[row] or None, edgecolor=colour, capsize=2, **fill
        )
    rows_of_bars(
        panel,
        [style.plain(name) + " (not converged)" * (not ok) for name, ok in zip(shown, sound, strict=True)],
    )


def _sensitivities(
    panel: Axes,
    scene: Scene,
    variable: str,
    label: str,
    colours: Mapping[str, str],
    labels: Mapping[str, str],
) -> None:
    """Those that stand out of their noise; and of the rest, the few that may yet be the largest."""
    values = {name: own for name, own in estimates_of(scene.here, variable).items() if np.isfinite(own.value)}
    names = [n for n in ranked_names(values) if stands_out(values[n]) and abs(values[n].value) >= SLIGHT / 2]
    at_most = {name: abs(own.value) + (own.error or 0) for name, own in values.items() if name not in names}
    rest = sorted((name for name in at_most if at_most[name] >= SLIGHT / 2), key=lambda name: -at_most[name])
    is_sound = scene.here[f"{variable}_converged"]
    names += [n for n in rest[:_MOST_IN_NOISE] if len(names) < _MOST_IN_NOISE or not is_sound.loc[n]]
    _bars(panel, scene, variable, names[:_MOST_BARS] or list(values)[:1], colours, labels)
    panel.axvline(0, color="black", linewidth=0.6)
    panel.set_xlabel(label)


def _ranking(panel: Axes, scene: Scene, _: str) -> str:
    _sensitivities(panel, scene, CONTROL, style.DRC_LABEL, scene.colours[REACTION], {})
    return f"The steps with the most control over the TOF of {scene.tof}, each with its reverse"


def _thermodynamic_drc(panel: Axes, scene: Scene, _: str) -> str:
    labels = adsorbate_labels(scene.model)
    _sensitivities(panel, scene, "thermodynamic_drc", _TRC_LABEL, scene.colours[MOLECULE], labels)
    return "Thermodynamic degree of rate control; a negative one should bind more weakly"


def _adsorbates(panel: Axes, scene: Scene, _: str) -> str:
    held = scene.here[ADSORBED]
    names = style.ranked(held[held > _TRACE * held.max()])[:_MOST_BARS]
    _bars(panel, scene, ADSORBED, names, scene.colours[MOLECULE], {})
    if style.spans_decades(values := held.loc[names].values):
        panel.set(xscale="log", xlim=(values.min() / 3, min(2 * values.max(), 1.05)))
    panel.set_xlabel(style.COVERAGE_LABEL)
    return "The main adsorbates, as shares of their types of site"


BARS = (
    Kind("ranking", Section.FINDING, only_if(lambda scene: has(scene.here, CONTROL)), _ranking),
    Kind("surface", Section.SURFACE, only_if(lambda scene: (scene.here[ADSORBED] > 0).any()), _adsorbates),
    Kind(
        "thermodynamic_drc",
        Section.SENSITIVITIES,
        only_if(lambda scene: has(scene.here, "thermodynamic_drc")),
        _thermodynamic_drc,
    ),
)

"""The look that all figures share: one colour for each thing, one marker for each estimator."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from kmcgen.analysis.results import beyond_noise
from kmcgen.formats.model_files import from_xml
from kmcgen.model.pairs import pairs
from kmcgen.model.parameters import roles
from kmcgen.model.rates import Rates
from kmcgen.model.steps import step_names
from kmcgen.study.storage.dataset import settings_of

GREY = "#a0a0a0"
TOF_LABEL = "TOF / s$^{-1}$ per cell"
DRC_LABEL = r"degree of rate control $X_\mathrm{RC}$"
COVERAGE_LABEL = r"coverage $\theta$"
_MARKERS = {"regression": "o", "irf": "s", "cfd": "^", "differences": "P", "bound": "v", "poisoned": "D"}
_LONGEST_LABEL = 32
# Schemes for the colour-blind: Okabe and Ito's with three of Paul Tol's; Tol's muted; and his vibrant.
PAIR_COLOURS = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#663333", "#666633",
    "#222255",
)  # fmt: skip
SURFACE_COLOURS = (
    "#332288", "#cc6677", "#117733", "#ddcc77", "#88ccee", "#882255", "#44aa99", "#999933", "#aa4499",
)  # fmt: skip
GAS_COLOURS = ("#ee7733", "#009988", "#ee3377", "#33bbee", "#cc3311", "#004488", "#ddaa33")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_FORMULA = re.compile(r"(?<![A-Za-z0-9])[a-z]?(?:[A-Z][a-z]?[0-9]{0,2})+(?:gas)?(?![A-Za-z0-9])")


def plain(text: object) -> str:
    """A user's name as a label, with the subscripts of its formulas. It is never read as mathematics."""
    name = str(text)
    short = name if len(name) <= _LONGEST_LABEL else f"{name[:20]}…{name[-10:]}"
    return _FORMULA.sub(lambda found: found[0].translate(_SUBSCRIPTS), short).replace("$", r"\$")


def parameter_label(name: str, unit: str = "") -> str:
    """Such as p with the subscript CO, over bar."""
    found = re.fullmatch(r"([A-Za-z])(?:_([A-Za-z0-9_]+))?|(p)([A-Z][A-Za-z0-9_]*)", name)
    if found is None or len(name) > _LONGEST_LABEL:
        return plain(name) + f" / {unit}" * bool(unit)
    symbol, index = found[1] or found[3], (found[2] or found[4] or "").replace("_", ",")
    index = _FORMULA.sub(lambda formula: re.sub("[0-9]+", r"_{\g<0>}", formula[0]), index)
    return f"${symbol}" + rf"_\mathrm{{{index}}}" * bool(index) + "$" + f" / {unit}" * bool(unit)


def largest(values: xr.DataArray, dim: str) -> xr.DataArray:
    """The largest size of each item along `dim`, with 0 where nothing is known."""
    sizes = abs(values).fillna(0)
    return sizes.max([other for other in sizes.dims if other != dim])


def ranked(sizes: xr.DataArray) -> list[str]:
    order = np.argsort(-sizes.values, kind="stable")
    return [str(name) for name in sizes[sizes.dims[0]].values[order]]


def significant(dataset: xr.Dataset, variable: str) -> xr.DataArray:
    """Sizes less their noise, so that a step is not shown merely for being noisy."""
    return beyond_noise(dataset[variable], dataset[f"{variable}_error"])


@dataclass(frozen=True)
class Look:
    """What holds throughout one report."""

    # By dimension and name. A step has its pair's colour, and a pressure its gas's.
    colours: Mapping[str, Mapping[str, str]]
    reverses: frozenset[str]  # the steps that come second in their pairs
    units: Mapping[str, str]  # of parameters

    def label(self, parameter: str) -> str:
        name = parameter if parameter in self.units else parameter.removeprefix("parameter_")
        return parameter_label(name, self.units.get(name, ""))


def _gas_of(name: str) -> str:
    return re.sub(r"^[pP]_|^p(?=[A-Z])|gas$", "", name)


def look_of(dataset: xr.Dataset) -> Look:
    """What matters most anywhere in the study gets the most distinct colours."""
    model = from_xml(dataset.attrs["model"])
    names, rates = step_names(model), Rates(model, settings_of(dataset)["set"])
    pair_of = {names[n]: pair.name for pair in pairs(model) for n in pair.steps}
    order = ranked(largest(dataset["step_rate"], "step"))
    if "drs" in dataset:
        by_control, by_step = (
            largest(significant(dataset, v), dim) for v, dim in (("drc", "pair"), ("drs", "step"))
        )
        order = [*ranked(by_control[by_control > 0.02]), *ranked(by_step[by_step > 0.02]), *order]
    of_pairs = dict(zip(dict.fromkeys(pair_of.get(name, name) for name in order), PAIR_COLOURS, strict=False))
    gases = ranked(largest(dataset["tof"], "observable"))[: len(GAS_COLOURS) - 2]
    gases += ranked(largest(significant(dataset, "reaction_order"), "pressure")) if "drs" in dataset else []
    of_gases = dict(zip(dict.fromkeys(map(_gas_of, gases)), GAS_COLOURS, strict=False))
    by_gas = {name: of_gases[_gas_of(name)] for name in gases if _gas_of(name) in of_gases}
    held = dict(zip(ranked(largest(dataset["coverage"], "occupation")), SURFACE_COLOURS, strict=False))
    colours = {
        "pair": of_pairs,
        "observable": by_gas,
        "pressure": by_gas,
        "occupation": held,
        "adsorbate": held,
    }
    colours["step"] = {step: of_pairs[pair] for step, pair in pair_of.items() if pair in of_pairs}
    units = {name: role.value for name, role in roles(rates).items()}
    return Look(colours, frozenset(step for step, pair in pair_of.items() if step != pair), units)


def new_figure(rows: int = 1, height: float = 3.9) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(7, height), layout="constrained")
    panels = list(figure.subplots(rows, sharex=True, squeeze=False)[:, 0])
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def is_logarithmic(values: np.ndarray) -> bool:
    """Whether the values are more evenly spaced on a logarithmic axis than on a linear one."""
    if len(values) < 2 or values.min() <= 0 or values.max() < 3 * values.min():
        return False
    linear, logarithmic = (np.diff(np.sort(v)) / np.ptp(v) for v in (values, np.log(values)))
    return bool(values.max() >= 100 * values.min() or logarithmic.std() < linear.std())


def label_parameter_axis(panel: Axes, which: Literal["x", "y"], label: str, values: np.ndarray) -> None:
    panel.set(**{f"{which}label": label})
    if not is_logarithmic(values):
        return
    panel.set(**{f"{which}scale": "log"})
    if values.max() <= 2000 * values.min():
        axis = panel.xaxis if which == "x" else panel.yaxis
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def is_poisoned(points: xr.Dataset) -> np.ndarray:
    return np.asarray(points["verdict"].values == "poisoned")


def marker_of(method: str) -> str:
    return _MARKERS.get(method.split("+")[-1], "o")


def key_entry(label: str, colour: str = "black", marker: str = "", *, hollow: bool = False) -> Line2D:
    face = "white" if hollow else colour
    return Line2D(
        [], [], color=colour, marker=marker, markerfacecolor=face, linewidth=0 if marker else 1.5, label=label
    )


def line_entry(label: str, linestyle: Literal["-", "--", ":", "-."]) -> Line2D:
    return Line2D([], [], color="black", linestyle=linestyle, linewidth=1.2, label=label)


def add_key(figure: Figure, entries: Sequence[Line2D]) -> None:
    if entries:
        labels = [str(entry.get_label()) for entry in entries]
        figure.legend(entries, labels, loc="outside right upper", frameon=False, fontsize="small")

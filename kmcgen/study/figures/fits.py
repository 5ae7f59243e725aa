"""Figures of fits: the parity plot of a cluster expansion, and measurements against the fitted model."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kmcgen.errors import KmcgenError, unknown
from kmcgen.fitting.results import ClusterFit, FittedRow, ParameterFit
from kmcgen.model.parameters import roles
from kmcgen.model.rates import Rates
from kmcgen.study.figures import style
from kmcgen.study.figures.images import save_figure

_MOST_CURVES = 12  # with more, hardly two rows differ in just one condition


def _parity(panel: Axes, result: ClusterFit) -> None:
    rows = np.array([(own.energy, own.cross_validated, own.substrate) for own in result.structures])
    given, predicted = (rows[:, :2] - rows[:, 2:]).T / [own.sites for own in result.structures]
    panel.axline((given[0], given[0]), slope=1, color=style.GREY, linewidth=0.8, zorder=0)
    panel.scatter(given, predicted, 12, style.GAS_COLOURS[5], alpha=0.6, linewidths=0)
    panel.set(
        xlabel="given energy, less the substrate's / eV per site",
        ylabel="by a fit to all others / eV per site",
    )
    terms = f"{len(result.terms)} term" + "s" * (len(result.terms) > 1)
    text = f"{len(given)} structures, {terms}\nerror {1000 * result.cv_error:.2g} meV per site"
    panel.text(0.04, 0.96, text, transform=panel.transAxes, va="top")
    style.resize(panel, 4.4, 4.8)


def _subject(row: FittedRow) -> str:
    return row.quantity + " in time" * (row.time is not None)


def _settings(row: FittedRow) -> dict[str, float | str]:
    return {**row.conditions, "program": row.program, "cover": row.cover, "scale": row.scale}


def _curves(rows: Sequence[FittedRow]) -> tuple[str, dict[str, list[tuple[float, FittedRow]]]]:
    """What is on the x axis, and by label the rows that differ in that alone."""
    settings = [_settings(row) for row in rows]
    counts = {name: len({own[name] for own in settings}) for name in settings[0]}
    varied = [name for name, count in counts.items() if count > 1]
    numbers = [name for name in varied if name in rows[0].conditions]
    axis = "time" if rows[0].time is not None else max(numbers, key=counts.__getitem__, default="row")
    curves: dict[str, list[tuple[float, FittedRow]]] = {}
    for n, (row, own) in enumerate(zip(rows, settings, strict=True), 1):
        parts = (own[k] if isinstance(own[k], str) else f"{k} = {own[k]:.4g}" for k in varied if k != axis)
        x = row.time if row.time is not None else row.conditions.get(axis, n)
        curves.setdefault(", ".join(str(part) for part in parts if part), []).append((x, row))
    if len(curves) > _MOST_CURVES and axis != "time":
        return "row", {"": list(enumerate(rows, 1))}
    return axis, {label: sorted(own, key=lambda item: item[0]) for label, own in curves.items()}


def _data(panel: Axes, result: ParameterFit, subject: str) -> None:
    rows, key = [row for row in result.rows if _subject(row) == subject], []
    axis, curves = _curves(rows)
    for number, (label, curve) in enumerate(curves.items()):
        x, value, error, fit = np.transpose([(x, r.value, r.error, r.prediction.value) for x, r in curve])
        colour = style.PAIR_COLOURS[number % len(style.PAIR_COLOURS)]
        panel.errorbar(
            x, value, error, fmt="o", color=colour, markersize=3.5, markerfacecolor="white", elinewidth=0.8
        )
        panel.plot(x, fit, "_" if axis == "row" or len(set(x)) < 2 else "-", color=colour, markersize=12)
        key += [style.key_entry(style.plain(label), colour, "o", hollow=True)] * bool(label)
    if axis in rows[0].conditions:
        unit, values = (
            roles(Rates(result.model))[axis].value,
            np.array([row.conditions[axis] for row in rows]),
        )
        style.label_parameter_axis(panel, "x", style.parameter_label(axis, unit), values)
    else:
        panel.set_xlabel("time / s" if axis == "time" else "measurement")
    panel.margins(x=0.04)
    panel.autoscale(axis="x")
    values = np.array([(row.value, row.prediction.value) for row in rows])
    if axis != "time" and values.min() > 0 and style.spans_decades(values.ravel()):
        panel.set_yscale("log")
    panel.set_ylabel(style.plain(rows[0].quantity) + f" / {rows[0].unit}" * bool(rows[0].unit))
    style.add_key(
        panel, [*key, style.key_entry("measured", marker="o", hollow=True), style.line_entry("fitted", "-")]
    )


def subjects_of(result: ClusterFit | ParameterFit) -> tuple[str, list[str]]:
    """The name of its figure, and what that can be drawn of."""
    if isinstance(result, ClusterFit):
        return "parity", [""]
    return "fit", list(dict.fromkeys(map(_subject, result.rows)))


def draw_fit(result: ClusterFit | ParameterFit, name: str, of: str | None, panel: Axes) -> None:
    own, subjects = subjects_of(result)
    if name != own:
        raise KmcgenError(unknown("figure", name, [own]))
    if of is not None and of not in subjects:
        raise KmcgenError(
            unknown(f"subject of {name}", of, subjects) if subjects[0] else f"{name} takes no of="
        )
    if isinstance(result, ClusterFit):
        _parity(panel, result)
    else:
        _data(panel, result, of or subjects[0])


def save_figures(result: ClusterFit | ParameterFit, model_file: Path) -> None:
    name, subjects = subjects_of(result)
    figure = Figure()
    if len(subjects) == 1:
        draw_fit(result, name, None, style.own_panel(figure))
    else:
        figure.set(size_inches=(7, 3 * len(subjects)), layout_engine="constrained")
        for subject, panel in zip(subjects, figure.subplots(len(subjects)), strict=True):
            draw_fit(result, name, subject, panel)
    save_figure(figure, model_file.with_suffix(f".{name}.png"))

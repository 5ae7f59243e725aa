"""What a study has found, in a sentence."""

from itertools import groupby

import numpy as np
import xarray as xr

from kmcgen.errors import listed
from kmcgen.model.units import per_second
from kmcgen.study.storage.dataset import settings_of
from kmcgen.study.storage.draws import UncertaintyResult
from kmcgen.study.storage.summary import PointSummary, main_tof

_SOUND = ("converged", "budget spent", "frozen")  # their values hold within their errors


def _of_a_point(point: PointSummary, tof: str, unit: str) -> str:
    if point.verdict == "poisoned":
        return f"The surface is poisoned, and has stopped making {tof}."
    sentence = f"The TOF of {tof} is {point.tof[tof]} {unit}"
    for pair, drc in point.largest_drc.items():
        sentence += f", and {pair} has the most control over that (DRC {drc})"
    return sentence + (
        "." if point.verdict in ("converged", "not judged") else f"; but the verdict is '{point.verdict}'."
    )


def _of_a_sweep(points: list[PointSummary], tof: str, unit: str) -> str:
    low, high = (pick(points, key=lambda point: point.tof[tof].value) for pick in (min, max))
    sentence = (
        f"The TOF of {tof} goes from {low.tof[tof].value:.3g} to {high.tof[tof].value:.3g} "
        f"{unit}, and is highest at {high.label}"
    )
    led = sorted(
        (point for point in points if point.largest_drc), key=lambda point: list(point.values.values())
    )
    runs = [(pair, list(own)) for pair, own in groupby(led, key=lambda point: next(iter(point.largest_drc)))]
    if len(runs) == 1:
        sentence += f"; {runs[0][0]} has the most control wherever a step stands out"
    elif 1 < len(runs) <= 4 and len(points[0].values) == 1:
        sentence += "; the most control passes from " + " to ".join(
            f"{pair} (from {own[0].label})" for pair, own in runs
        )
    elif runs:
        sentence += (
            f"; the most control lies with one of {listed(list(dict.fromkeys(pair for pair, _ in runs)), 6)}"
        )
    return sentence + "."


def finding(dataset: xr.Dataset, points: list[PointSummary]) -> str:
    tof, unit = main_tof(dataset), per_second(settings_of(dataset)["per"])
    if not tof:
        return "This model counts no TOF, so there are only coverages and the rates of steps."
    if not (known := [point for point in points if np.isfinite(point.tof[tof].value)]):
        return "No point has a result yet."
    if len(points) == 1:
        return _of_a_point(known[0], tof, unit)
    active, verdicts = [point for point in known if point.verdict != "poisoned"], [p.verdict for p in points]
    sound = [point for point in active if point.verdict in _SOUND]
    sentences = [_of_a_sweep(sound or active, tof, unit)] if active else []
    if doubtful := len(active) - len(sound):
        left_out = ", and left out of that" * bool(sound)
        sentences.append(f"The results at {doubtful} of {len(points)} points are in doubt{left_out}.")
    for verdict, words in (("poisoned", "The surface is poisoned"), ("failed", "The analysis failed")):
        if verdict in verdicts:
            sentences.append(f"{words} at {verdicts.count(verdict)} of {len(points)} points.")
    return " ".join(sentences)


def finding_of_draws(result: UncertaintyResult) -> str:
    if not result.used:
        return f"None of the {result.samples} draws has a trustworthy result."
    (pair, share), tof = next(iter(result.control.items())), result.tof[result.observable]
    sentence = (
        f"95% of the usable draws put the TOF of {result.observable} "
        f"between {tof['2.5']:.2g} and {tof['97.5']:.2g} {per_second(result.per)}"
    )
    sentence += f"; {pair} has the most control in {share:.0%} of all draws" * bool(share)
    name, worth = next(iter(result.worth.items()))
    return sentence + f"; and {name} is the most worth computing better" * (worth > 0) + "."

"""What `transient` prints of one run, or of a series."""

import sys
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from kmcgen.analysis.results import ranked_names, stands_out
from kmcgen.analysis.transient_result import MAIN_TOF, TransientResult, TransientSeries, label_of_run
from kmcgen.cli.options import print_json
from kmcgen.cli.table import print_section, print_table
from kmcgen.common.like_warnings import condensed
from kmcgen.errors import warn
from kmcgen.model.core import ELECTRONS
from kmcgen.model.names import by_adsorbate
from kmcgen.model.units import per_second
from kmcgen.runtime.statistics import Estimate, Estimates
from kmcgen.study.storage.transient_summary import how_it_was_found, peak_rows

_MOST_COVERAGES = 4
_MOST_CONTROLS = 3
_CONTROLS = ("TOF", "time (s)", "largest DRCs; --json and -o have all")


def _adsorbates(result: TransientResult) -> dict[str, Sequence[Estimate]]:
    """Those that are ever there, the largest first."""
    both = {name: np.array([(e.value, e.error or 0) for e in own]) for name, own in result.coverage.items()}
    found = {name: Estimates(*own.T) for name, own in by_adsorbate(result.film.model, both).items()}
    names = sorted((name for name in found if found[name].value.any()), key=lambda n: -found[n].value.max())
    return {name: found[name] for name in names}


def _height(curve: Sequence[Estimate]) -> int:
    """The interval in which it is largest."""
    return int(np.argmax([abs(own.value) for own in curve]))


def _columns(result: TransientResult) -> dict[str, Sequence[Estimate]]:
    tofs = {f"TOF {name}": own for name, own in result.tof.items() if name != ELECTRONS or not result.current}
    current = {"current (mA/cm²)": result.current} if result.current else {}
    return {**tofs, **current, **dict(list(_adsorbates(result).items())[:_MOST_COVERAGES])}


def _control_rows(result: TransientResult) -> Iterator[list[str]]:
    """For each main TOF: at its height, and where it first and last has half of that."""
    heights = {name: abs(own[_height(own)].value) for name, own in result.tof.items()}
    for tof in (name for name in result.drc if heights[name] > MAIN_TOF * max(heights.values())):
        high = np.flatnonzero([abs(own.value) >= heights[tof] / 2 for own in result.tof[tof]])
        for n in sorted({high[0], _height(result.tof[tof]), high[-1]}):
            drc = {pair: own[n] for pair, own in result.drc[tof].items()}
            names = [name for name in ranked_names(drc) if stands_out(drc[name])][:_MOST_CONTROLS]
            leading = ", ".join(f"{name} {drc[name]}" for name in names)
            yield [tof, f"{result.times[n]:.5g}", leading or "none stands out of the noise"]


def _print_run(result: TransientResult) -> None:
    columns, series = {"time (s)": result.times, **result.programmes}, _columns(result)
    rows = (
        [*(f"{own[n]:.5g}" for own in columns.values()), *(str(own[n]) for own in series.values())]
        for n in range(len(result.times))
    )
    print_table([*columns, *series], rows)
    print(f"\nA TOF is {per_second(result.per)}, over the interval before its time.")
    if (left_out := len(_adsorbates(result)) - _MOST_COVERAGES) > 0:
        print(f"{left_out} smaller coverages are in --json and -o.")
    print(*how_it_was_found(result), sep="\n")
    print_section(_CONTROLS, list(_control_rows(result)))


def _print_series(runs: Sequence[tuple[Mapping[str, float], TransientResult]]) -> None:
    columns = [_columns(run) if run.times else {} for _, run in runs]
    names = list(dict.fromkeys(name for own in columns for name in own))
    rows = [
        [
            *(f"{value:g}" for value in values.values()),
            f"{run.times[-1]:.5g}" if run.times else "",
            *(str(own[name][_height(own[name])]) if name in own else "" for name in names),
        ]
        for (values, run), own in zip(runs, columns, strict=True)
    ]
    print_table([*runs[0][0], "until (s)", *(f"largest {name}" for name in names)], rows)
    print(f"\nA TOF is {per_second(runs[0][1].per)}. --json and -o have the curves, and 'report' draws them.")
    controls = [[label_of_run(values), *row] for values, run in runs for row in _control_rows(run)]
    print_section(("run", *_CONTROLS), controls)


def show_transient(result: TransientResult | TransientSeries, as_json: bool) -> None:
    runs = (
        list(zip(result.values, result.runs, strict=True))
        if isinstance(result, TransientSeries)
        else [({}, result)]
    )
    if as_json:
        print_json(result.to_dict())
    elif any(run.times for _, run in runs):
        if isinstance(result, TransientSeries):
            _print_series(runs)
        else:
            _print_run(result)
        if rows := peak_rows(runs):
            print_section(rows[0], rows[1:])
    sys.stdout.flush()
    labels = [f"at {label_of_run(values)}: " for values, _ in runs]
    shared = set.intersection(*(set(run.notes) for _, run in runs))
    notes = (
        label * (note not in shared) + note
        for label, (_, run) in zip(labels, runs, strict=True)
        for note in run.notes
    )
    for note in condensed(dict.fromkeys(notes)):
        warn(note)

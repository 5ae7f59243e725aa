"""What each command prints of its result."""

import math
import sys
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from kmcgen.analysis.results import SensitivityResult, Verdict
from kmcgen.cli.details import print_details
from kmcgen.cli.finding import has_sensitivities, is_known, print_finding, state_in_a_line
from kmcgen.cli.options import print_json
from kmcgen.cli.table import print_section, print_table
from kmcgen.common.like_warnings import condensed
from kmcgen.common.stopping import NOTHING_KNOWN, Interrupted, is_cut_short
from kmcgen.errors import KmcgenError, listed, warn
from kmcgen.model.clusters import felt_changes
from kmcgen.model.network import Recount
from kmcgen.model.pairs import pairs
from kmcgen.model.size import format_size
from kmcgen.model.steps import steps
from kmcgen.model.units import per_second
from kmcgen.runtime.averages import Averages, RunResult, to_plain
from kmcgen.runtime.conditions import Conditions

if TYPE_CHECKING:
    import xarray as xr

    from kmcgen.study.storage.draws import UncertaintyResult

Result = TypeVar("Result")

_MOST_POINTS = 50
_MOST_NOTES = 10
_MOST_STATES = 4
_MORE = "--all prints more, and --json has every value."
_ADVICE = {
    Verdict.BUDGET_SPENT: "raise --max-steps or --tol",
    Verdict.NO_PLATEAU: "some values still change with the window M; raise --max-steps",
    Verdict.TOO_FEW_EVENTS: "raise --max-steps, or try --accelerate",
    Verdict.NOT_STATIONARY: "these are not steady-state values; raise --max-steps, or try --accelerate",
    Verdict.REPLICAS_DISAGREE: "the surface is bistable or very slow; raise --max-steps to tell which",
}


def print_steps(conditions: Conditions, start: Recount) -> None:
    model, network, at_start = conditions.model, conditions.network, start.step_rates()
    constants = network.base_rates(conditions.rates, conditions.size)
    print(
        f"{model.name}: {len(model.active)} processes in {len(steps(model))} steps; "
        f"{format_size(conditions.size)} cells; TOFs: {', '.join(model.tof_names) or 'none'}; "
        f"{conditions.kernel} kernel\n"
    )
    rows, counts = [], network.instance_counts(conditions.size)
    for pair in pairs(model):
        for number in pair.steps:
            step = steps(model)[number]
            first = model.active[step.processes[0]]
            others = [
                steps(model)[n].name for n in (pair.backward if number in pair.forward else pair.forward)
            ]
            reverse = "itself" if others == [step.name] else listed(others, 2)
            rate = f"{constants[first.name]:.6g}" + " (base rate)" * bool(
                first.otf_rate or felt_changes(model)[step.processes[0]]
            )
            count = sum(counts[n] for n in step.processes)
            rows.append((step.name, str(count), rate, reverse or "none", f"{at_start[number]:.6g}"))
    counted, constant = network.headings
    print_table(("step", counted, f"{constant} (1/s)", "reverse", "whole lattice at the start (1/s)"), rows)
    if (energy := start.energy()) is not None:
        print(f"\nenergy of the clusters at the start: {energy:.6g} eV")


def _finish(result: "Averages | UncertaintyResult", as_json: bool) -> None:
    if as_json:
        print_json(result.to_dict())
    sys.stdout.flush()
    for note in result.notes:
        warn(note)


def show_run(result: RunResult, as_json: bool, everything: bool) -> None:
    if not as_json:
        print_finding(result)
        state = f"; the lattice has been frozen since {result.end_time:.6g} s" if result.frozen else ""
        seconds = "" if math.isnan(result.time) else f", {result.time:.6g} s"
        print(f"{result.kmc_steps:.3g} kMC steps{seconds}{state}")
        if everything:
            print_details(result)
        elif is_known(result):
            print(_MORE)
    _finish(result, as_json)


def _print_verdict(result: SensitivityResult) -> None:
    work = f" after {result.kmc_steps:.2g} kMC steps"
    if has_sensitivities(result):
        solver = f" ({next(iter(result.drs.values())).method})"
        print(f"Verdict: {result.verdict}{work if result.kmc_steps else solver}")
    elif result.drs:
        print(f"No {result.observable} was made in {result.kmc_steps:.2g} kMC steps.")
    elif result.poisoning:
        print(f"Verdict: {result.verdict}{work}; a nil TOF has no DRCs")
    elif is_cut_short(result.notes):
        print(f"Verdict: {result.verdict}; it was stopped before it had any DRC")


def _print_states(result: SensitivityResult, everything: bool) -> None:
    states = [state for state in result.states or [result] if isinstance(state, SensitivityResult)]
    for number, state in enumerate(states if everything else states[:1], 1):
        if result.states:
            origin = ", which the model's own start leads to" if number == 1 else ""
            print("\n" * (number > 1) + f"=== State {number} of {len(states)}{origin} ===\n")
        whole = result if number == 1 else state
        print_finding(whole)
        _print_verdict(whole)
        if everything:
            print_details(whole)
    if not everything:
        for number, state in enumerate(states[1:_MOST_STATES], 2):
            print(f"State {number} of {len(states)}: {state_in_a_line(state)}")
        if is_known(result):
            print(_MORE)


def show_sensitivity(result: SensitivityResult, as_json: bool, everything: bool) -> None:
    advice = _ADVICE.get(result.verdict, "")
    advice = advice.removesuffix(", or try --accelerate") if result.acceleration else advice
    if result.steps_needed and result.verdict == Verdict.BUDGET_SPENT:
        advice = f"about {result.steps_needed:.1e} steps would meet the tolerance; {advice}"
    if not as_json:
        _print_states(result, everything)
    _finish(result, as_json)
    if advice and not is_cut_short(result.notes):
        warn(f"{result.verdict}: {advice}")


def show_outcome(study: Callable[[], Result], show: Callable[[Result], None]) -> None:
    """The result of a study; or at Ctrl-C, what it knew."""
    try:
        result = study()
    except KeyboardInterrupt as stop:
        if isinstance(stop, Interrupted) and (known := stop.so_far()) is not None:
            show(known)
        else:
            warn(NOTHING_KNOWN)
        raise
    show(result)


def show_sweep(dataset: "xr.Dataset", path: str, as_json: bool, everything: bool) -> None:
    from kmcgen.study.storage.findings import finding
    from kmcgen.study.storage.summary import point_summaries

    if (dataset["verdict"] == "failed").all():
        raise KmcgenError(f"every point failed; the first: {dataset['notes'].values.flat[0]}")
    points = point_summaries(dataset)
    if as_json:
        print_json({"output": path, "points": to_plain(points)})
    else:
        print(finding(dataset, points))
        rows = [cells for point in points for _, cells in point.rows()]
        if everything or len(rows) <= _MOST_POINTS:
            print_section(points[0].headings(), rows)
        else:
            verdicts = Counter(point.verdict for point in points).most_common()
            print_section(("verdict", "points"), [(verdict, str(count)) for verdict, count in verdicts])
            print("--all prints each point.")
        print(
            f"\nwrote {path}"
            + "; 'kmcgen report' draws it" * any(point.verdict != "pending" for point in points)
        )
    notes = list(condensed(f"at {point.label}: {note}" for point in points for note in point.notes))
    shown = notes if everything or as_json else notes[:_MOST_NOTES]
    for note in shown:
        warn(note)
    if len(notes) > len(shown):
        warn(f"{len(notes) - len(shown)} more notes are in the file and its report; --all prints them")


def show_uncertainty(result: "UncertaintyResult", as_json: bool) -> None:
    if not as_json:
        print(
            f"{result.samples} draws: "
            + ", ".join(f"{n} {verdict}" for verdict, n in result.verdicts.items())
        )
    if result.used and not as_json:
        print()
        header = [f"TOF {per_second(result.per)}", *(f"{p}%" for p in result.tof[result.observable])]
        print_table(header, [[name, *(f"{x:.3g}" for x in own.values())] for name, own in result.tof.items()])
        for head, shares in (
            (
                ("step", f"draws in which it has the most control over {result.observable}"),
                {**result.control, "(undecided)": result.undecided},
            ),
            (("worth computing better", "share of the variance of ln TOF"), result.worth),
        ):
            print()
            print_table(head, [(name, f"{share:.0%}") for name, share in shares.items() if share >= 0.005])
    _finish(result, as_json)

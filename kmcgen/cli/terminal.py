"""Results as tables for a terminal."""

import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar

from kmcgen.analysis.results import Response, Sensitivity, SensitivityResult, Verdict, ranked_names
from kmcgen.analysis.transient_result import TransientResult
from kmcgen.cli.options import print_json
from kmcgen.common.like_warnings import condensed
from kmcgen.common.stopping import NOTHING_KNOWN, Interrupted, is_cut_short
from kmcgen.errors import KmcgenError, listed, warn
from kmcgen.model.clusters import felt_changes
from kmcgen.model.network import Recount
from kmcgen.model.pairs import pairs
from kmcgen.model.size import format_size
from kmcgen.model.steps import steps
from kmcgen.runtime.averages import Acceleration, Averages, RunResult, to_plain
from kmcgen.runtime.conditions import Conditions

if TYPE_CHECKING:
    import xarray as xr

    from kmcgen.study.storage.draws import UncertaintyResult

Result = TypeVar("Result")

_MOST_PARAMETERS = 10
_MOST_COVERAGES = 4
_ADVICE = {
    Verdict.BUDGET_SPENT: "raise --max-steps or --tol",
    Verdict.NO_PLATEAU: "some values still change with the window M; raise --max-steps",
    Verdict.TOO_FEW_EVENTS: "raise --max-steps, or try --accelerate",
    Verdict.NOT_STATIONARY: "these are not steady-state values; raise --max-steps, or try --accelerate",
    Verdict.REPLICAS_DISAGREE: "the surface is bistable or very slow; raise --max-steps to tell which",
}


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Never cut to the terminal's width, so that no name or number is lost."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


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


def _flagged(value: Sensitivity) -> str:
    return str(value) + ("" if value.converged else f" ({value.verdict})")


def _print_averages(result: Averages) -> None:
    if all(math.isnan(own.value) for own in result.coverage.values()):
        return
    for name, estimate in result.tof.items():
        print(f"TOF {name} = {estimate} per cell and second")
    if result.poisoning:
        print(f"Poisoned by {result.poisoning.species}, with a half-life of {result.poisoning.time} s")
    print()
    shown = [(name, str(estimate)) for name, estimate in result.coverage.items() if estimate.value]
    print_table(("species@site", "coverage"), shown)
    if result.acceleration is not None and not result.poisoning:
        _print_acceleration(result.acceleration)


def _print_acceleration(acceleration: Acceleration) -> None:
    print()
    if acceleration.factors:
        by_factor: dict[float, list[str]] = {}  # so a step stands beside its reverse
        for name, factor in acceleration.factors.items():
            by_factor.setdefault(factor, []).append(name)
        lines = [
            (", ".join(names[n : n + 2]), f"{factor:.2g}")
            for factor, names in sorted(by_factor.items())
            for n in range(0, len(names), 2)
        ]
        print_table(("slowed steps", "factor"), lines)
        print()
    if acceleration.ladder:
        header = ("slowing", "kMC steps", *(f"TOF {name}" for name in acceleration.ladder[0].tof))
        rows = [
            (f"{r.slowing:g}", f"{r.kmc_steps:.2g}", *map(str, r.tof.values())) for r in acceleration.ladder
        ]
        print_table(header, rows)
    for pair, reason in acceleration.spared.items():
        print(f"Not slowed: {pair}, because {reason}")
    if not acceleration.factors:
        print("Nothing was slowed, so there is no bias.")
    elif acceleration.bias.error is not None:
        verdict = "within" if acceleration.within_bound else "NOT shown to be within"
        print(
            f"Bias (share of the TOF lost at these factors): {acceleration.bias}. All values are corrected "
            f"for it; what is not known of it is in their errors, and is {verdict} {acceleration.bound:g}"
        )


def _finish(result: "Averages | TransientResult | UncertaintyResult", as_json: bool) -> None:
    if as_json:
        print_json(result.to_dict())
    sys.stdout.flush()
    for note in result.notes:
        warn(note)


def show_run(result: RunResult, as_json: bool) -> None:
    if not as_json:
        _print_averages(result)
        state = f"; the lattice has been frozen since {result.end_time:.6g} s" if result.frozen else ""
        seconds = "" if math.isnan(result.time) else f", {result.time:.6g} s"
        print(f"\n{result.kmc_steps:.3g} kMC steps{seconds}{state}")
    _finish(result, as_json)


def show_transient(result: TransientResult, as_json: bool) -> None:
    if result.times and not as_json:
        columns = {"time (s)": result.times, **result.programmes}
        series = {f"TOF {name}": own for name, own in result.tof.items()}
        largest = {name: max(e.value for e in own) for name, own in result.coverage.items()}
        vacancy = f"{result.film.model.default_species}@"
        held = [
            n for n in sorted(largest, key=lambda n: -largest[n]) if largest[n] and not n.startswith(vacancy)
        ]
        series |= {name: result.coverage[name] for name in held[:_MOST_COVERAGES]}
        rows = (
            [*(f"{own[n]:.5g}" for own in columns.values()), *(str(own[n]) for own in series.values())]
            for n in range(len(result.times))
        )
        print_table([*columns, *series], rows)
        print(f"\nMeans of {result.replicas} replicas, in {result.kmc_steps:.3g} kMC steps.", end=" ")
        print("A TOF is per cell and second, over the interval before its time.")
        if len(held) > _MOST_COVERAGES:
            print(f"{len(held) - _MOST_COVERAGES} smaller coverages are in --json and -o.")
        if result.rate_error:
            print(
                f"Changing rates were within {100 * result.rate_error:g}% of their true values at "
                "every instant."
            )
    _finish(result, as_json)


def _print_ranking(result: SensitivityResult) -> None:
    rows = []
    for pair in ranked_names(result.drc):
        for step in result.pairs[pair]:
            drs, first = result.drs[step], step == pair
            value = f"{drs.value:.2g} ± <{drs.error:.1g}" if drs.method == "bound" and drs.error else str(drs)
            drc = str(result.drc[pair]) if first else ""
            rows.append((step if first else f"  {step}", drc, value, drs.method, str(drs.verdict)))
    print_table(("step, and its reverse", "DRC", "DRS", "method", "verdict"), rows)


def _print_summary(response: Response, title: str) -> None:
    controlling = (f"{name} ({_flagged(response.drc[name])})" for name in response.controlling_steps())
    print(f"{title}: {', '.join(controlling) or 'none stands out of the noise'}")
    if response.reaction_orders:
        orders = (f"{name} {_flagged(order)}" for name, order in response.reaction_orders.items())
        print("  reaction orders: " + ", ".join(orders))
    if response.activation_energy:
        print(f"  apparent activation energy in eV: {_flagged(response.activation_energy)}")


def _print_largest(header: tuple[str, str], values: Mapping[str, Sensitivity]) -> None:
    ranked = [(name, values[name]) for name in ranked_names(values)]
    rows = [(name, _flagged(value)) for name, value in ranked if value.value or not value.converged]
    if rows:
        more = f" (the largest {_MOST_PARAMETERS}; --json has all)" * (len(rows) > _MOST_PARAMETERS)
        print_table((header[0], header[1] + more), rows[:_MOST_PARAMETERS])
        print()


def _print_parameters(result: SensitivityResult) -> None:
    energies = {name: slope for name, slope in result.slopes.items() if name in result.energies}
    _print_largest(("adsorbate", "thermodynamic DRC"), result.thermodynamic_drc)
    _print_largest(("energy E", "d ln TOF / dE in 1/eV"), energies)
    _print_largest(
        ("parameter q", "d ln TOF / d ln q"),
        {n: s for n, s in result.parameters.items() if n not in energies},
    )


def _print_sensitivities(result: SensitivityResult) -> None:
    _print_averages(result)
    if not result.drs:
        if result.poisoning:
            print(
                f"\nVerdict: {result.verdict} after {result.kmc_steps:.2g} kMC steps; a nil TOF has no DRCs"
            )
        elif is_cut_short(result.notes):
            print(f"\nVerdict: {result.verdict}; it was stopped before it had any DRC")
        return
    print()
    if not result.tof[result.observable].value:
        print(f"No {result.observable} was made in {result.kmc_steps:.2g} kMC steps.")
        return
    _print_ranking(result)
    print()
    _print_parameters(result)
    _print_summary(result, f"Rate-controlling steps of {result.observable}")
    for name, response in result.other_tofs.items():
        _print_summary(response, f"Rate-controlling steps of {name}")
    for name, selectivity in result.selectivity.items():
        _print_summary(selectivity, f"Selectivity to {name} is {selectivity.fraction}, controlled by")
    work = (
        f" after {result.kmc_steps:.2g} kMC steps"
        if result.kmc_steps
        else f" ({next(iter(result.drs.values())).method})"
    )
    print(f"Verdict: {result.verdict}{work}")


def show_sensitivity(result: SensitivityResult, as_json: bool) -> None:
    advice = _ADVICE.get(result.verdict, "")
    advice = advice.removesuffix(", or try --accelerate") if result.acceleration else advice
    if result.steps_needed and result.verdict == Verdict.BUDGET_SPENT:
        advice = f"about {result.steps_needed:.1e} steps would meet the tolerance; {advice}"
    for number, state in enumerate([] if as_json else result.states or [result], 1):
        if result.states:
            origin = ", which the model's own start leads to" if number == 1 else ""
            print("\n" * (number > 1) + f"=== State {number} of {len(result.states)}{origin} ===\n")
        assert isinstance(state, SensitivityResult)
        _print_sensitivities(state)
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


def show_sweep(dataset: "xr.Dataset", path: str, as_json: bool) -> None:
    from kmcgen.study.storage.summary import point_summaries

    if (dataset["verdict"] == "failed").all():
        raise KmcgenError(f"every point failed; the first: {dataset['notes'].values.flat[0]}")
    points = point_summaries(dataset)
    if as_json:
        print_json({"output": path, "points": to_plain(points)})
    else:
        header = [*points[0].values, *(f"TOF {name}" for name in points[0].tof), "largest DRC", "verdict"]
        print_table(header, [cells for point in points for _, cells in point.rows()])
        print(
            f"\nwrote {path}"
            + "; 'kmcgen report' draws it" * any(point.verdict != "pending" for point in points)
        )
    for note in condensed(f"at {point.label}: {note}" for point in points for note in point.notes):
        warn(note)


def show_uncertainty(result: "UncertaintyResult", as_json: bool) -> None:
    if not as_json:
        print(
            f"{result.samples} draws: "
            + ", ".join(f"{n} {verdict}" for verdict, n in result.verdicts.items())
        )
    if result.used and not as_json:
        print()
        header = ["TOF per cell and second", *(f"{p}%" for p in result.tof[result.observable])]
        print_table(header, [[name, *(f"{x:.3g}" for x in own.values())] for name, own in result.tof.items()])
        for head, shares in (
            (
                ("pair", f"draws in which it has the most control over {result.observable}"),
                {**result.control, "(undecided)": result.undecided},
            ),
            (("worth computing better", "share of the variance of ln TOF"), result.worth),
        ):
            print()
            print_table(head, [(name, f"{share:.0%}") for name, share in shares.items() if share >= 0.005])
    _finish(result, as_json)

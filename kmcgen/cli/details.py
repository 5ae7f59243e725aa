"""What `--all` adds to the finding: every value that is not nil, by the model's own names."""

import sys
from collections.abc import Mapping

from kmcgen.analysis.results import NIL, Response, Sensitivity, SensitivityResult, ranked_names
from kmcgen.cli.finding import has_sensitivities, is_known, print_site_types, size, without_nil
from kmcgen.cli.table import flagged, print_section
from kmcgen.model.units import per_second
from kmcgen.runtime.averages import Acceleration, Averages
from kmcgen.runtime.statistics import Estimate


def _print_values(header: tuple[str, str], values: Mapping[str, Estimate], usual: float = 0) -> None:
    print_section(header, [(name, flagged(values[name])) for name in without_nil(values, usual)])


def _print_slowing(acceleration: Acceleration) -> None:
    by_factor: dict[float, list[str]] = {}  # so a step stands beside its reverse
    for name, factor in acceleration.factors.items():
        by_factor.setdefault(factor, []).append(name)
    lines = [
        (", ".join(names[n : n + 2]), f"{factor:.2g}")
        for factor, names in sorted(by_factor.items())
        for n in range(0, len(names), 2)
    ]
    print_section(("slowed steps", "factor"), lines)
    if ladder := acceleration.ladder:
        names = without_nil(ladder[-1].tof)
        rows = [(f"{r.slowing:g}", f"{r.kmc_steps:.2g}", *(str(r.tof[n]) for n in names)) for r in ladder]
        print_section(("slowing", "kMC steps", *(f"TOF {name}" for name in names)), rows)
    for step, reason in acceleration.spared.items():
        print(f"Not slowed: {step}, because {reason}")
    if not acceleration.factors:
        print("Nothing was slowed, so there is no bias.")
    elif acceleration.bias.error is not None:
        verdict = "within" if acceleration.within_bound else "NOT shown to be within"
        print(
            f"Bias (share of the TOF lost at these factors): {acceleration.bias}. All values are corrected "
            f"for it; what is not known of it is in their errors, and is {verdict} {acceleration.bound:g}"
        )


def _drs_text(drs: Sensitivity) -> str:
    if size(drs) <= NIL:
        return "0"
    return f"{drs.value:.2g} ± <{drs.error:.1g}" if drs.method == "bound" and drs.error else str(drs)


def _print_ranking(result: SensitivityResult) -> None:
    rows, names = [], without_nil(result.drc, 1)
    # The two DRS of a step in equilibrium may be large, and cancel.
    names += [
        n for n, own in result.pairs.items() if n not in names and any(size(result.drs[s]) > NIL for s in own)
    ]
    for name in names:
        for step in result.pairs[name]:
            drs, drc, first = result.drs[step], result.drc[name], step == name
            shown = (str(drc) if size(drc) > NIL else "0") * first
            rows.append((step if first else f"  {step}", shown, _drs_text(drs), drs.method, str(drs.verdict)))
    print_section(("step, and its reverse", "DRC", "DRS", "method", "verdict"), rows)
    if left_out := len(result.drc) - len(names):
        print(f"{left_out} more steps cannot fire, or have no effect at all.")


def _print_other(title: str, response: Response) -> None:
    groups = {f"{name} (a group)": own for name, own in response.group_drc.items()}
    _print_values((title, "DRC"), {**response.drc, **groups}, 1)
    _print_values((title, "reaction order"), response.reaction_orders, 1)
    if response.activation_energy:
        print(f"Apparent activation energy in eV: {flagged(response.activation_energy)}")


def _print_sensitivities(result: SensitivityResult) -> None:
    _print_ranking(result)
    energies = {name: slope for name, slope in result.slopes.items() if name in result.energies}
    _print_values(("group", "DRC"), result.group_drc, 1)
    _print_values(("adsorbate", "thermodynamic DRC"), result.thermodynamic_drc, 1)
    _print_values(("energy E", "d ln TOF / dE in 1/eV"), energies, 1)
    others = {name: own for name, own in result.parameters.items() if name not in energies}
    _print_values(("parameter q", "d ln TOF / d ln q"), others, 1)
    for name, response in result.other_tofs.items():
        _print_other(f"TOF {name}", response)
    for name, selectivity in result.selectivity.items():
        _print_other(f"selectivity to {name}", selectivity)


def print_details(result: Averages) -> None:
    if not is_known(result):
        return
    unit = per_second(result.per)
    for header, values in ((("TOF", unit), result.tof), (("product", "selectivity"), result.shares)):
        print_section(header, [(name, str(values[name])) for name in ranked_names(values)])
    _print_values(("species@site", "coverage"), result.coverage, 1)
    _print_values(("step", f"rate {unit}"), result.step_rates)
    _print_values(("step, less its reverse", f"net rate {unit}"), result.net_rates)
    _print_values(("group", f"net rate {unit}"), result.group_rates)
    print_site_types(result, sys.maxsize)
    if isinstance(result, SensitivityResult) and has_sensitivities(result):
        _print_sensitivities(result)
    if result.acceleration is not None and not result.poisoning:
        _print_slowing(result.acceleration)

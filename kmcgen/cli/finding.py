"""What a steady state shows, on one screen. Every part has a limit, so that the whole is under 70 lines."""

import math
from collections.abc import Mapping, Sequence

from kmcgen.analysis.products import leading_tof
from kmcgen.analysis.results import NIL, SLIGHT, Response, SensitivityResult, ranked_names, stands_out
from kmcgen.cli.table import flagged, print_section
from kmcgen.model.core import ELECTRONS, POTENTIAL
from kmcgen.model.equations import equations
from kmcgen.model.groups import with_groups
from kmcgen.model.names import adsorbate_labels, by_adsorbate
from kmcgen.model.units import per_second
from kmcgen.runtime.averages import Averages
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import Estimate

_MOST_ROWS = 6
_MOST_STEPS = 8
_MOST_IN_A_LINE = 3
_TRACE = 1e-3  # of the largest coverage


def _of(result: Averages) -> Conditions:
    assert result.conditions is not None
    return result.conditions


def size(estimate: Estimate) -> float:
    """What it may be at most."""
    return abs(estimate.value) + (estimate.error or 0)


def without_nil(values: Mapping[str, Estimate], usual: float = 0) -> list[str]:
    """The largest first. `usual` is their size, where that is known beforehand."""
    most = usual or max(map(size, values.values()), default=0)
    return [name for name in ranked_names(values) if size(values[name]) > NIL * most]


def _that_matter(values: Mapping[str, Estimate]) -> list[str]:
    return [n for n in ranked_names(values) if stands_out(values[n]) and abs(values[n].value) >= SLIGHT]


def _in_a_line(values: Mapping[str, Estimate], names: Sequence[str], most: int = _MOST_IN_A_LINE) -> str:
    return ", ".join(
        [*(f"{name} {flagged(values[name])}" for name in names[:most]), *["..."] * (len(names) > most)]
    )


def _at_most(rows: Sequence[Sequence[str]], most: int) -> Sequence[Sequence[str]]:
    more = [f"and {len(rows) - most + 1} more", *[""] * (len(rows[0]) - 1)] if len(rows) > most else []
    return [*rows[: most - 1], more] if more else rows


def _print_tofs(result: Averages) -> None:
    analysed = [getattr(result, "observable", "")]
    made = [name for name in without_nil(result.tof) if result.tof[name].value]
    names = [name for name in dict.fromkeys([*analysed, *_of(result).products, *made]) if name in result.tof]
    lines = [[f"TOF {name} = {result.tof[name]} {per_second(result.per)}"] for name in names or result.tof]
    for (line,) in _at_most(lines, _MOST_ROWS):
        print(line)
    if result.current:
        print(f"Current density = {result.current} mA/cm² (anodic positive)")
    if result.tafel_slope:
        print(f"Tafel slope = {flagged(result.tafel_slope)} mV per decade")
    elif isinstance(result, SensitivityResult) and ELECTRONS in result.tof and POTENTIAL in result.slopes:
        print("The Tafel slope is not resolved; try --tof e- with --accelerate, or a smaller --tol")
    if len(shares := [name for name in without_nil(result.shares) if result.shares[name].value]) > 1:
        print("Selectivity: " + _in_a_line(result.shares, shares, _MOST_ROWS))
    if result.poisoning:
        holder = adsorbate_labels(_of(result).model).get(result.poisoning.species, result.poisoning.species)
        print(f"Poisoned by {holder}, with a half-life of {result.poisoning.time} s")


def _control(conditions: Conditions, response: Response) -> dict[str, Estimate]:
    return with_groups(conditions.model, conditions.groups, response.drc, response.group_drc)


def _print_control(result: SensitivityResult) -> None:
    conditions = _of(result)
    drc, title = _control(conditions, result), f"Rate-controlling steps of {result.observable}"
    names, written = _that_matter(drc), equations(conditions.model)
    rows = [(n, flagged(drc[n]), "a group" if n in result.group_drc else str(written[n])) for n in names]
    print_section((title, "DRC", "reaction"), rows[:_MOST_STEPS])
    if not rows:
        print(f"\n{title}: none stands out of the noise")
    if rows[_MOST_STEPS:]:
        print(f"{len(rows[_MOST_STEPS:])} more have DRCs up to {abs(drc[names[_MOST_STEPS]].value):.2g}.")
    if unknown := [n for n, own in drc.items() if n not in names and not getattr(own, "converged", True)]:
        worst = max(unknown, key=lambda name: size(drc[name]))
        print(f"{len(unknown)} other DRCs have not converged; the largest may be {worst} {drc[worst]}")


def _print_groups(result: Averages) -> None:
    has_drcs = any(own.drc for own in result.groups.values())
    rows = [
        (name, *(flagged(drc) for drc in [own.drc] if drc), str(own.net_rate))
        for name in ranked_names({name: own.drc or own.net_rate for name, own in result.groups.items()})
        for own in [result.groups[name]]
    ]
    print_section(
        ("Group", *["DRC"] * has_drcs, f"net rate {per_second(result.per)}"), _at_most(rows, _MOST_STEPS)
    )


def _adsorbates(result: Averages) -> dict[str, Estimate]:
    """The main ones, the largest first."""
    model, coverage = _of(result).model, result.coverage
    values = by_adsorbate(model, {name: own.value for name, own in coverage.items()})
    errors = by_adsorbate(model, {name: own.error or 0 for name, own in coverage.items()})
    floor = max(_TRACE * max(values.values(), default=0), NIL)
    names = sorted((name for name in values if values[name] > floor), key=lambda name: -values[name])
    return {name: Estimate(values[name], errors[name]) for name in names}


def _print_adsorbates(result: Averages) -> None:
    rows = [(name, str(own)) for name, own in _adsorbates(result).items()]
    print_section(("Main adsorbates", "share of those sites"), _at_most(rows, _MOST_ROWS))
    if not rows:
        print("\nThe surface is bare.")


def print_site_types(result: Averages, most: int = _MOST_ROWS - 1) -> None:
    if not result.spatial or not result.tof:
        return
    types, values = result.spatial.by_site_type, {name: own.value for name, own in result.tof.items()}
    tof = getattr(result, "observable", "") or leading_tof(_of(result).model, values)
    made = dict(zip(types.names, types.production[tof], strict=True))
    counts = dict(zip(types.names, types.sites, strict=True))
    names = sorted(
        (n for n in made if counts[n] and size(made[n])), key=lambda n: -abs(made[n].value) * counts[n]
    )
    rows = [(name, str(counts[name]), str(made[name])) for name in names]
    print_section(("Type of site", "sites", f"{tof} per site and second"), _at_most(rows, most))


def _print_responses(result: SensitivityResult) -> None:
    conditions, orders = _of(result), result.reaction_orders
    labels = adsorbate_labels(conditions.model)
    bound = {labels.get(name, name): own for name, own in result.thermodynamic_drc.items()}
    lines = [
        ("Reaction orders", _in_a_line(orders, without_nil(orders, 1), _MOST_ROWS)),
        ("Apparent activation energy in eV", result.activation_energy and flagged(result.activation_energy)),
        ("Thermodynamic DRCs", _in_a_line(bound, _that_matter(bound))),
    ]
    others = [n for n in without_nil(result.tof) if n in result.other_tofs and stands_out(result.tof[n])]
    shares = [name for name in without_nil(result.shares) if name in result.selectivity]
    for title, response in (
        *(
            (f"Rate-controlling steps of {name}", result.other_tofs[name])
            for name in others[:_MOST_IN_A_LINE]
        ),
        *((f"Steps that control the selectivity to {name}", result.selectivity[name]) for name in shares[:2]),
    ):
        drc = _control(conditions, response)
        lines.append((title, _in_a_line(drc, _that_matter(drc)) or "none stands out of the noise"))
    if shown := [f"{title}: {text}" for title, text in lines if text]:
        print("", *shown, sep="\n")


def _print_slowing(result: Averages) -> None:
    if result.acceleration and (factors := result.acceleration.factors) and not result.poisoning:
        most = float(f"{1 / min(factors.values()):.2g}")
        print(
            f"{len(factors)} fast steps were slowed, by up to {most:g} times. "
            "Values and errors allow for that."
        )


def is_known(result: Averages) -> bool:
    return not all(math.isnan(own.value) for own in result.coverage.values())


def has_sensitivities(result: Averages) -> bool:
    return isinstance(result, SensitivityResult) and bool(result.drs and result.tof[result.observable].value)


def print_finding(result: Averages) -> None:
    """Without the verdict."""
    if not is_known(result):
        return
    sensitive = result if isinstance(result, SensitivityResult) and has_sensitivities(result) else None
    _print_tofs(result)
    if sensitive:
        _print_control(sensitive)
    _print_groups(result)
    _print_adsorbates(result)
    print_site_types(result)
    if sensitive:
        _print_responses(sensitive)
    print()
    _print_slowing(result)


def state_in_a_line(state: SensitivityResult) -> str:
    held, drc = _adsorbates(state), _control(_of(state), state) if has_sensitivities(state) else {}
    parts = [f"TOF {state.observable} = {state.tof[state.observable]}", _in_a_line(held, list(held)[:2])]
    parts += [f"controlled by {name} {drc[name]}" for name in _that_matter(drc)[:1]]
    return "; ".join(filter(None, [*parts, str(state.verdict)]))

"""Checks of the energies that a builder was given."""

from kmcgen.builder.draft import Draft
from kmcgen.errors import ModelError, warn
from kmcgen.model.core import POTENTIAL

_SOFTEST_MODE = 5  # 1/cm; no calculation resolves a lower one, and it would rule the entropy


def check_energies(draft: Draft) -> None:
    """Each kind of doubt gets one warning, which names the states."""
    used = [state for state in draft.states.values() if state in draft.used]
    for step in draft.needs_potential[: POTENTIAL not in draft.parameters]:
        raise ModelError(
            f"{step} moves electrons, so the model needs the potential in V against the RHE; give it as "
            f"parameters({POTENTIAL}=0)"
        )
    bare = [state.label for state in used if state.wavenumbers is None and not state.follows_ends]
    if bare and any(state.wavenumbers is not None for state in used):
        names = ", ".join(bare)
        warn(f"some states have frequencies, but not {names}; their energies are taken as free energies")
    lowest = {state.label: min(state.wavenumbers) for state in used if state.wavenumbers}
    if soft := [f"{mode:g} of {label}" for label, mode in lowest.items() if mode < _SOFTEST_MODE]:
        warn(
            f"some frequencies are too low to be meant, and add much entropy: {', '.join(soft)}. They are "
            "in 1/cm; remove or replace them"
        )
    if crowded := [f"{state.label} of line {state.source.line}" for state in used if state.is_crowded]:
        warn(
            f"the table has no row near zero coverage for {', '.join(crowded)}, so that energy is used on "
            "the bare surface too; add a row at a low coverage"
        )
    estimated: dict[str, list[str]] = {}
    for state in used:
        if state.estimate:
            estimated.setdefault(state.estimate, []).append(state.label)
    if estimated:
        told = "; ".join(f"{how} for {', '.join(names)}" for how, names in estimated.items())
        warn(
            "the table lacks some frequencies. If it holds free energies, remove that column; else, as in "
            f"CatMAP, these stand in for them: {told}"
        )
    unused = [state.label for state in draft.states.values() if state not in draft.used]
    unused += [row.cells["name"] for table in draft.waiting_tables for row in table.rows]
    if unused := list(dict.fromkeys([*unused, *draft.rows_left_out])):
        warn(f"no reaction uses the energies of {', '.join(unused)}")

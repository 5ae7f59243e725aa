"""Electrodes: the electrons that steps move, and the current that follows.

They are counted as the TOF `e-`, which rises as electrons are given off to the electrode, as that of a gas
does. So every estimator, and every file format, has them as it has any other TOF.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from kmcgen.common.globs import matching
from kmcgen.errors import KmcgenError, excerpt
from kmcgen.model.area import cell_area
from kmcgen.model.conversions import stoichiometry
from kmcgen.model.core import ELECTRONS, POTENTIAL, Model
from kmcgen.model.graphs.assembly import with_graph
from kmcgen.model.observables import tof_weights
from kmcgen.model.pairs import pairs
from kmcgen.model.rates import Rates
from kmcgen.model.steps import step_names, step_of_process, with_named_steps
from kmcgen.model.units import units_in_a_cell
from kmcgen.model.what_ifs import times

Counts = tuple[tuple[str, float], ...]
_MILLIAMPS = 1.602176634e-19 * 1e3 * 1e16  # per cm², for one electron a second and square Å


def current_of_one_electron(model: Model, per: str) -> float | None:
    """In mA/cm², for a TOF of 1 per second and `per`. None without electrons, or without an area."""
    area = cell_area(model) if ELECTRONS in model.tof_names else None
    return area and _MILLIAMPS * units_in_a_cell(model, per) / area


@lru_cache(maxsize=16)
def electrons_for_each(model: Model, tof: str | None) -> float | None:
    """Those given off for each unit of another TOF, if that is the same in every steady state.

    It is where the two counts differ only by what is still on the surface.
    """
    if tof == ELECTRONS or not {tof, ELECTRONS} <= set(model.tof_names):
        return None
    electrons, own = (tof_weights(model)[:, model.tof_names.index(str(name))] for name in (ELECTRONS, tof))
    columns = np.column_stack([own, stoichiometry(model).reshape(len(own), -1)])
    amounts, _, rank, _ = np.linalg.lstsq(columns, electrons, rcond=None)
    is_fixed = np.allclose(columns @ amounts, electrons) and rank > np.linalg.matrix_rank(columns[:, 1:])
    return round(float(amounts[0]), 9) or None if is_fixed else None


def notes_on_the_current(model: Model) -> list[str]:
    note = (
        "there is no current density, since the model does not give the area of its surface; that takes a "
        f"cell in two dimensions and in ångström. The TOF {ELECTRONS} counts the electrons given off"
    )
    return [note] * (ELECTRONS in model.tof_names and not cell_area(model))


def electrons_taken(model: Model, given: Mapping[str, float | str]) -> dict[str, float]:
    """By step, from the steps that patterns name. A reverse gives back what its step takes."""
    if not isinstance(given, Mapping):
        raise KmcgenError("electrons= takes the number that each step takes up, as in {'volmer': 1}")
    names, taken = step_names(model), dict[str, float]()
    for pattern, text in given.items():
        try:
            count = float(text)
        except (TypeError, ValueError):
            count = math.nan
        if not math.isfinite(count):
            raise KmcgenError(f"the electrons of {pattern} must be a number, not {excerpt(str(text))}")
        named = set(matching("step", pattern, names))
        for pair in pairs(model):
            sides = [[names[n] for n in side] for side in (pair.forward, pair.backward)]
            if named.isdisjoint(sides[0] + sides[1]):
                continue
            if pair.forward == pair.backward and count:
                raise KmcgenError(f"{pair.name} is its own reverse, so it cannot move electrons")
            # A pattern that names both ways is meant for the first.
            forward, backward = sides[::-1] if named.isdisjoint(sides[0]) else sides
            own = dict.fromkeys(forward, count) | dict.fromkeys(backward, -count)
            for name in (
                name for name in own if name in given and name in taken and taken[name] != own[name]
            ):
                raise KmcgenError(
                    f"the electrons of {name} are given twice, and differ; a reverse gives back "
                    "what its step takes"
                )
            taken |= own
    return taken


def _counting(counts: Counts, taken: float) -> Counts:
    return tuple(
        sorted([*(own for own in counts if own[0] != ELECTRONS), *[(ELECTRONS, -taken)] * bool(taken)])
    )


def with_electrons(
    model: Model, given: Mapping[str, float | str] | None, transfer: float | None = None
) -> Model:
    """With steps that take up so many electrons. A `transfer` coefficient is for one pattern: its steps'
    rates then follow the potential too."""
    if given is None or not (taken := electrons_taken(model, given)):
        return model
    names = step_names(model)
    step_of = {p.name: names[n] for p, n in zip(model.active, step_of_process(model), strict=True)}
    first = {name for name, count in taken.items() if count * float(next(iter(given.values()))) > 0}

    for process in model.active if transfer is not None else ():
        if step_of[process.name] in taken and POTENTIAL in Rates(model).reach(process.rate):
            raise KmcgenError(
                f"the rate of {step_of[process.name]} has {POTENTIAL} already; leave out transfer="
            )

    def factor(step: str, share: float | None = None) -> str:
        share = (transfer or 0 if step in first else 1 - (transfer or 0)) if share is None else share
        return f"exp({-share * taken[step]!r}*{POTENTIAL}*eV*beta)"

    if graph := model.graph:
        reactions = list(graph.reactions)
        for number, own in enumerate(reactions):
            if (step := step_of.get(own.name)) in taken:
                own = replace(own, tof_count=_counting(own.tof_count, taken[step]))
                if transfer is not None:
                    ratio = own.ratio and f"{factor(step, 1)}*({own.ratio})"
                    own = replace(own, prefactor=f"{factor(step)}*({own.prefactor})", ratio=ratio)
                reactions[number] = own
        return with_graph(model, replace(graph, reactions=tuple(reactions)))
    processes = list(with_named_steps(model).processes)
    for number, process in enumerate(processes):
        if (step := step_of.get(process.name)) in taken:
            process = replace(process, tof_count=_counting(process.tof_count, taken[step]))
            processes[number] = process if transfer is None else times(factor(step), process)
    return replace(model, processes=tuple(processes))

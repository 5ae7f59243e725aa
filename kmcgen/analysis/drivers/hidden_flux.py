"""Signs that slowing has closed a way to a product. That flux is too small to be seen on any rung."""

import numpy as np

from kmcgen.analysis.drivers.reading import Reading
from kmcgen.analysis.products import is_resolved
from kmcgen.analysis.results import Verdict, stands_out
from kmcgen.analysis.sampling.stationarity import Trouble
from kmcgen.analysis.sampling.stiffness import products, traffic
from kmcgen.common.arrays import Floats
from kmcgen.model.balance import equilibria
from kmcgen.runtime.averages import sampled_tofs
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.statistics import FEW_EVENTS, Estimate, Sums

_BALANCED = 0.5  # kT; an equilibrated pair takes up 0.2 of a cycle's driving force at most
_ROUNDING = 1e-8


def _cycles(changes: Floats) -> Floats:
    """(pair, cycle): a basis of the turns of these pairs that leave the surface as it was."""
    sizes, turns = np.linalg.eigh(changes @ changes.T)
    return turns[:, sizes < _ROUNDING]


def idle_cycle(user: Conditions, rungs: list[Reading], replicas: int) -> Trouble | None:
    """A driven cycle whose steps are all in equilibrium, and through which nothing flows.

    It is held up because its molecules seldom get to where the next step can take them. The fast steps bring
    them there, so its flux falls with the slowing.
    """
    last, n_coverages = rungs[-1], len(user.model.coverage_names)
    flows = traffic(user, last.fired, replicas)
    balanced = {flow.pair for flow in flows if flow.equilibrated}
    rows = [row for row in equilibria(user.model, user.overrides) if row.pair in balanced]
    if not rows:
        return None
    changes, made = np.split(np.array([row.change for row in rows]), [n_coverages], axis=1)
    flows_on = np.array(
        [any(stands_out(r.averages["net_rates"][row.pair.name]) for r in rungs) for row in rows]
    )
    every, busy = _cycles(changes), _cycles(changes[flows_on])
    # The driving force that no cycle with a visible flux accounts for, as the turns that carry it.
    log_constants = np.array([row.log_constant for row in rows])
    turns = every @ (every.T @ log_constants)
    turns[flows_on] -= busy @ (busy.T @ log_constants[flows_on])
    if (
        turns @ turns <= _BALANCED * np.abs(turns).sum() + _ROUNDING
        or np.abs(turns @ made).max(initial=0) < _ROUNDING
    ):
        return None
    names = (row.pair.name for row, n in zip(rows, turns, strict=True) if abs(n) > np.abs(turns).max() / 10)
    return Trouble(
        Verdict.TOO_FEW_EVENTS,
        f"the cycle {', '.join(dict.fromkeys(names))} is driven, but nothing was seen to flow through it. "
        "Slowing may have closed this way to a product, so the errors of the TOFs are upper limits; try a "
        "larger lattice, or let the adsorbates hop",
    )


def _has_made_product(user: Conditions, rungs: list[Reading], tof: int | None, replicas: int) -> bool:
    """Tuning goes on until it sees a slow event, so the slowing itself may be why nothing was made."""
    if tof is None or any(is_resolved(list(rung.averages["tof"].values())[tof]) for rung in rungs):
        return True
    made = (products(user, rung.fired, traffic(user, rung.fired, replicas)) for rung in rungs)
    return bool(sum(own[tof] for own in made) >= FEW_EVENTS)


def with_hidden_flux(
    user: Conditions, pilot: Sums, rungs: list[Reading], tof: int | None, tofs: dict[str, Estimate]
) -> dict[str, Estimate]:
    """After such a sign, only the `pilot` run without slowing and the factors limit the TOFs."""
    replicas = len(pilot["time"])
    is_cycle_idle = bool(idle_cycle(user, rungs, replicas))
    if not is_cycle_idle and _has_made_product(user, rungs, tof, replicas):
        return tofs
    unslowed, factor, found = sampled_tofs(user, pilot), rungs[-1].factors.min(), dict(tofs)
    for (name, own), limit in zip(tofs.items(), np.abs(unslowed.value) + unslowed.error, strict=True):
        if own.error and (is_cycle_idle or not is_resolved(own)):
            limit = np.fmin(limit, (abs(own.value) + own.error) / factor)
            found[name] = Estimate.of(own.value, max(own.error, limit))
    return found

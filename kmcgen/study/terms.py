"""The user's own terms: groups of steps, the products of a selectivity, the unit of rates, and sites."""

from collections.abc import Sequence
from dataclasses import replace

from kmcgen.common import limits
from kmcgen.common.arguments import switch
from kmcgen.common.globs import matching
from kmcgen.errors import KmcgenError
from kmcgen.model.core import Model
from kmcgen.model.groups import step_groups
from kmcgen.model.steps import event_kinds
from kmcgen.model.units import units_in_a_cell
from kmcgen.runtime.conditions import Conditions
from kmcgen.study.options import Terms


def _products(model: Model, given: str | Sequence[str] | None) -> tuple[str, ...]:
    if given is None:
        return ()
    if isinstance(given, str):
        given = [part.strip() for part in given.split(",")]
    if not isinstance(given, Sequence | set):
        raise KmcgenError("products= takes the names of TOFs, as in ['H2', 'H2O']")
    named = {name for pattern in given for name in matching("TOF", pattern, model.tof_names)}
    if len(named) < 2:
        raise KmcgenError("a selectivity takes two products or more, as in --products H2,H2O")
    return tuple(sorted(named))


def in_terms(conditions: Conditions, terms: Terms) -> Conditions:
    model = conditions.model
    units_in_a_cell(model, terms.per)
    groups, products = step_groups(model, terms.group), _products(model, terms.products)
    return replace(conditions, groups=groups, products=products, per=terms.per)


def wants_spatial(conditions: Conditions, asked: object, points: int = 1) -> bool:
    """One that would not fit the memory is refused before any work."""
    values = conditions.sites * (len(conditions.model.species) + len(event_kinds(conditions.model)))
    most = min(limits.SPATIAL_VALUES, limits.SPATIAL_VALUES_OF_A_SWEEP // points)
    if switch("spatial", asked) and values > most:
        raise KmcgenError(
            f"--spatial keeps a value for each site and each species or step. That makes {values:,} here, "
            f"and the limit is {most:,}; use a smaller --size" + ", or fewer points" * (points > 1)
        )
    return bool(asked)

"""Time-weighted TOFs and coverages, from batches."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from kmcgen.common.arrays import Floats, Occupants, unknown_as_nan
from kmcgen.common.markup import html_table
from kmcgen.model.core import ELECTRONS
from kmcgen.model.electrons import current_of_one_electron
from kmcgen.model.groups import group_signs
from kmcgen.model.observables import tof_weights
from kmcgen.model.pairs import pair_signs, pairs
from kmcgen.model.steps import step_names
from kmcgen.model.units import per_second
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.missed_events import missed_events, missed_products
from kmcgen.runtime.selectivities import shares_of_products, tofs_and_shares
from kmcgen.runtime.spatial import Spatial
from kmcgen.runtime.statistics import Estimate, Estimates, Sampled, Sums, certain, ratio

_EVENTS_TO_COUNT = 1000  # with fewer, the count is off by over 3% by chance


def _tofs(conditions: Conditions, batches: Sums, made: Floats, missed: Floats) -> Sampled:
    """Their errors allow for the products of each step's missed events."""
    unseen = missed_products(conditions, missed) / (conditions.cells * batches["time"].sum() or 1)
    return replace(ratio(made / conditions.cells, batches["time"]), unseen=np.diag(unseen))


def sampled_tofs(conditions: Conditions, batches: Sums) -> Sampled:
    return _tofs(conditions, batches, batches["made"], missed_events(conditions, batches))


def counted_tofs(conditions: Conditions, batches: Sums) -> Sampled:
    """From the events themselves."""
    made = batches["events"] @ tof_weights(conditions.model)
    return _tofs(conditions, batches, made, missed_events(conditions, batches))


def sampled_coverages(conditions: Conditions, batches: Sums) -> Sampled:
    return ratio(batches["occupancy"] / conditions.coverage_sites, batches["time"])


def to_plain(value: Any) -> Any:
    """Results as JSON: dataclasses become objects, and NaN becomes null."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if hasattr(value, "__dataclass_fields__"):
        names = [own.name for own in value.__dataclass_fields__.values() if own.repr]
        return {
            name: to_plain(getattr(value, name)) for name in (*names, *getattr(value, "derived_keys", ()))
        }
    if isinstance(value, dict):
        return {str(key): to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | Estimates):
        return [to_plain(item) for item in value]
    return value


@dataclass(frozen=True)
class LadderRung:
    """A run at slowed rates. Each pair's 1/factor - 1 is `slowing` times that of the last rung."""

    slowing: float
    kmc_steps: int
    tof: dict[str, Estimate]


@dataclass(frozen=True)
class Acceleration:
    """The factors of the last rung, and the share of the TOF that they lose. The results have it put back.

    `within_bound` says whether what is not known of that share is within `bound`. `spared` gives the
    reason for each fast pair that was not slowed. `decisions` says what the ladder did, and why.
    """

    factors: dict[str, float]
    bias: Estimate
    bound: float
    within_bound: bool
    spared: dict[str, str] = field(default_factory=dict)
    ladder: tuple[LadderRung, ...] = ()
    decisions: tuple[str, ...] = ()


@dataclass(frozen=True)
class Poisoning:
    """What holds a surface that has stopped making its product, and the half-life of the TOF in seconds."""

    species: str
    time: Estimate


@dataclass(frozen=True)
class Group:
    """Steps that are read as one: their summed DRC, if the study has DRCs, and their summed net rate."""

    drc: Estimate | None
    net_rate: Estimate


@dataclass(frozen=True)
class Share:
    """One product's TOF, over the sum of all."""

    fraction: Estimate


RATES = ("tof", "step_rates", "net_rates", "group_rates")  # the fields of `Averages` that are per cell


@dataclass(frozen=True, kw_only=True)
class Averages:
    """TOFs and step rates are per second and per `per`; coverages are fractions of a site type."""

    tof: dict[str, Estimate]
    coverage: dict[str, Estimate]
    step_rates: dict[str, Estimate]
    kmc_steps: int
    acceleration: Acceleration | None = None
    notes: tuple[str, ...] = ()
    net_rates: dict[str, Estimate] = field(default_factory=dict)  # of each pair: forward less backward
    poisoning: Poisoning | None = None
    per: str = "cell"
    spatial: Spatial | None = None
    current: Estimate | None = None  # in mA/cm², anodic positive; None unless steps move electrons
    group_rates: dict[str, Estimate] = field(default_factory=dict, repr=False)  # users read `groups`
    shares: dict[str, Estimate] = field(default_factory=dict, compare=False)  # of each product, in their sum
    surface: Occupants | None = field(default=None, repr=False, compare=False)  # one that the run has met
    conditions: Conditions | None = field(default=None, repr=False, compare=False)  # for its figures

    derived_keys: ClassVar[tuple[str, ...]] = ("groups", "tafel_slope")  # properties that the JSON has too

    @property
    def tafel_slope(self) -> Estimate | None:
        """Only a study of sensitivities has one."""
        return None

    @property
    def groups(self) -> dict[str, Group]:
        drcs = getattr(self, "group_drc", {})
        return {name: Group(drcs.get(name), rate) for name, rate in self.group_rates.items()}

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        return dict(to_plain(self))

    def _repr_html_(self) -> str:
        rows = [(f"TOF {name}", f"{estimate} {per_second(self.per)}") for name, estimate in self.tof.items()]
        rows += [(name, str(estimate)) for name, estimate in self.coverage.items()]
        return html_table(f"{self.kmc_steps:.3g} kMC steps", ("quantity", "value"), rows)


@dataclass(frozen=True, kw_only=True)
class RunResult(Averages):
    """The TOFs, coverages and step rates of one trajectory, with their errors.

    `frozen` means that nothing can happen any more; TOFs are then 0, and coverages final.
    """

    events: dict[str, int]
    time: float
    end_time: float  # on the simulation's clock; for a frozen lattice, when it froze
    frozen: bool
    batches: Sums = field(repr=False, compare=False)

    derived_keys = (*Averages.derived_keys, "selectivity")

    @property
    def selectivity(self) -> dict[str, Share]:
        return {name: Share(share) for name, share in self.shares.items() if len(self.shares) > 1}


def current_of(conditions: Conditions, tofs: dict[str, Estimate], per: str) -> Estimate | None:
    factor = current_of_one_electron(conditions.model, per)
    return tofs[ELECTRONS].times(factor) if factor else None


def _net_events(conditions: Conditions, batches: Sums) -> Floats:
    """Counted where there are many: the events of a fast pair cancel, which its integrated rates do not."""
    signs, fired = pair_signs(conditions.model), batches["fired"]
    is_counted = fired.sum(axis=(0, 1)) @ np.abs(signs) >= _EVENTS_TO_COUNT
    return np.where(is_counted, fired @ signs, batches["expected"] @ signs)


def averages(conditions: Conditions, batches: Sums) -> dict[str, Any]:
    """The sampled fields of `Averages`."""
    model, missed, time = conditions.model, missed_events(conditions, batches), batches["time"]

    def rates(names: Iterable[str], events: Floats, unseen: Floats) -> dict[str, Estimate]:
        found = ratio(events / conditions.cells, time)
        errors = np.hypot(found.error, unseen / (conditions.cells * time.sum() or 1))
        return dict(zip(names, map(Estimate.of, found.value, errors), strict=True))

    net, missed_net = _net_events(conditions, batches), missed @ np.abs(pair_signs(model))
    signs = group_signs(model, conditions.groups)
    return {
        **tofs_and_shares(conditions, _tofs(conditions, batches, batches["made"], missed)),
        "coverage": sampled_coverages(conditions, batches).estimates(model.coverage_names),
        "step_rates": rates(step_names(model), batches["expected"], missed),
        "net_rates": rates((pair.name for pair in pairs(model)), net, missed_net),
        "group_rates": rates(
            (own.name for own in conditions.groups), net @ signs, missed_net @ np.abs(signs)
        ),
    }


def unsampled_averages(
    conditions: Conditions,
    tofs: Floats,
    coverages: Floats,
    step_rates: Floats,
    error: float | None,
    net_rates: Floats | None = None,
) -> dict[str, Any]:
    """The same fields, of a solver or of one instant. Give `net_rates` where rounding would spoil them."""
    model = conditions.model
    net = step_rates @ pair_signs(model) if net_rates is None else net_rates
    with unknown_as_nan():
        shares = shares_of_products(conditions, certain(tofs)).value
    found = {
        "tof": (model.tof_names, tofs),
        "shares": (model.tof_names, shares),
        "coverage": (model.coverage_names, coverages),
        "step_rates": (step_names(model), step_rates),
        "net_rates": (tuple(pair.name for pair in pairs(model)), net),
        "group_rates": (
            tuple(own.name for own in conditions.groups),
            net @ group_signs(model, conditions.groups),
        ),
    }
    return {
        key: {name: Estimate(float(value), error) for name, value in zip(names, values, strict=True)}
        for key, (names, values) in found.items()
    }


def uniform_averages(conditions: Conditions, value: float, error: float | None) -> dict[str, Any]:
    """With one value throughout: 0 where nothing happens, or NaN where nothing is known."""
    model = conditions.model
    tofs, coverages, steps = (
        np.full(len(names), value) for names in (model.tof_names, model.coverage_names, step_names(model))
    )
    return unsampled_averages(conditions, tofs, coverages, steps, error)

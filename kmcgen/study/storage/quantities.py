"""Which variables a result file has, and where a result keeps each."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

from kmcgen.analysis.results import WindowScan

RUNGS = 16  # the highest of a ladder; a bias falls by nine decades over so many
RATE = "1/({per} s)"
ESTIMATE = ("value", "error")
_SENSITIVITY = (*ESTIMATE, "method", "verdict", "converged", "steps_needed")
# For each field of a `Response`: its variable, meaning, unit, dimensions and further fields.
RESPONSES = {
    "drs": ("drs", "degree of rate sensitivity", "1", ("step",), ("bound", "window")),
    "drc": ("drc", "degree of rate control", "1", ("pair",), ()),
    "parameters": ("sensitivity", "d ln / d ln parameter", "1", ("parameter",), ()),
    "slopes": ("slope", "d ln / d parameter", "1/(its unit)", ("parameter",), ()),
    "thermodynamic_drc": (
        "thermodynamic_drc",
        "thermodynamic degree of rate control",
        "1",
        ("adsorbate",),
        (),
    ),
    "group_drc": ("group_drc", "summed degree of rate control", "1", ("group",), ()),
    "reaction_orders": ("reaction_order", "reaction order", "1", ("pressure",), ()),
    "activation_energy": ("activation_energy", "apparent activation energy", "eV", (), ()),
}


@dataclass(frozen=True)
class Quantity:
    """`read` gives a record, or mappings of records nested as `dims` are.

    Each field of the record becomes a variable: `name`, `name_error`, `name_method`, ...
    """

    name: str
    meaning: str
    units: str
    dims: tuple[str, ...]
    fields: tuple[str, ...]
    read: Callable[[Any], Any]

    def variable(self, field: str) -> str:
        return self.name if field == "value" else f"{self.name}_{field}"

    def units_per(self, per: str) -> str:
        return self.units.format(per=per) if self.units == RATE else self.units


def _by_window(scan: WindowScan) -> dict[int, Any]:
    return dict(zip(scan.windows, scan.estimates, strict=True))


def _responses(prefix: str, of: str, dims: tuple[str, ...], read: Callable[[Any], Any]) -> Iterator[Quantity]:
    def part(name: str) -> Callable[[Any], Any]:
        if dims:
            return lambda result: {key: getattr(item, name) for key, item in read(result).items()}
        return lambda result: getattr(result, name)

    for attribute, (name, meaning, units, own_dims, extra) in RESPONSES.items():
        fields = (*_SENSITIVITY, *extra)
        yield Quantity(prefix + name, f"{meaning} of {of}", units, dims + own_dims, fields, part(attribute))


def _ladder_quantities() -> Iterator[Quantity]:
    def by_rung(field: str) -> Callable[[Any], Any]:
        return lambda r: (
            r.acceleration
            and {
                number: getattr(rung, field) for number, rung in enumerate(r.acceleration.ladder[-RUNGS:], 1)
            }
        )

    def spared(result: Any) -> Any:
        reasons = result.acceleration.spared if result.acceleration else {}
        return {pair: SimpleNamespace(value=1.0, reason=reason) for pair, reason in reasons.items()}

    yield Quantity(
        "spared", "1 for a fast pair that was not slowed", "1", ("pair",), ("value", "reason"), spared
    )
    yield Quantity(
        "rung_slowing", "slowing, over that of the last rung", "1", ("rung",), ("value",), by_rung("slowing")
    )
    yield Quantity("rung_steps", "kMC steps of a rung", "1", ("rung",), ("value",), by_rung("kmc_steps"))
    yield Quantity("rung_tof", "TOF on a rung", RATE, ("rung", "observable"), ESTIMATE, by_rung("tof"))


def _slowing_quantities() -> Iterator[Quantity]:
    yield Quantity(
        "factor", "factor on a step's rate", "1", ("step",), ("value",),
        lambda r: r.acceleration and dict.fromkeys(r.step_rates, 1.0) | r.acceleration.factors,
    )  # fmt: skip
    yield Quantity(
        "bias", "share of the TOF lost by slowing", "1", (), ESTIMATE,
        lambda r: r.acceleration and r.acceleration.bias,
    )  # fmt: skip
    yield Quantity(
        "within_bound", "1 if the bias is shown to be within its bound", "1", (), ("value",),
        lambda r: r.acceleration and r.acceleration.within_bound,
    )  # fmt: skip
    yield from _ladder_quantities()


def _log(result: Any) -> Any:
    own = result.acceleration
    return own and SimpleNamespace(bound=own.bound, decisions="\n".join(own.decisions))


def _poisoning(result: Any) -> Any:
    own = result.poisoning
    return own and SimpleNamespace(**vars(own.time), species=own.species, frozen=float(result.frozen))


# A file gains each group with the first point that has the result's field of this name.
OPTIONAL = {
    "acceleration": (
        *_slowing_quantities(),
        Quantity("ladder", "the ladder", "1", (), ("bound", "decisions"), _log),
    ),
    "poisoning": (
        Quantity("poisoning", "half-life of the TOF", "s", (), (*ESTIMATE, "species", "frozen"), _poisoning),
    ),
    "current": (Quantity("current", "current density", "mA/cm2", (), ESTIMATE, lambda r: r.current),),
    "tafel_slope": (
        Quantity("tafel_slope", "Tafel slope", "mV/decade", (), _SENSITIVITY, lambda r: r.tafel_slope),
    ),
}


def _every_quantity(kind: str, several_tofs: bool, accelerated: bool) -> Iterator[Quantity]:
    yield Quantity("tof", "turnover frequency", RATE, ("observable",), ESTIMATE, lambda r: r.tof)
    yield Quantity("coverage", "coverage", "1", ("occupation",), ESTIMATE, lambda r: r.coverage)
    yield Quantity("step_rate", "rate of a step", RATE, ("step",), ESTIMATE, lambda r: r.step_rates)
    yield Quantity("net_rate", "net rate of a pair", RATE, ("pair",), ESTIMATE, lambda r: r.net_rates)
    yield Quantity("group_rate", "net rate of a group", RATE, ("group",), ESTIMATE, lambda r: r.group_rates)
    if several_tofs:
        yield Quantity(
            "selectivity", "share of all products", "1", ("observable",), ESTIMATE, lambda r: r.shares
        )
    if kind == "run":
        yield Quantity("events", "events", "1", ("process",), ("value",), lambda r: r.events)
        yield Quantity("time", "sampled time", "s", (), ("value",), lambda r: r.time)
        yield Quantity("end_time", "time at the end", "s", (), ("value",), lambda r: r.end_time)
    if accelerated:
        yield from _slowing_quantities()
    if kind != "sensitivity":
        return
    yield from _responses("", "the TOF", (), lambda r: r)
    yield Quantity("steps_needed", "work to converge", "1", (), ("value",), lambda r: r.steps_needed)
    yield Quantity("tac", "time-integrated autocorrelation", "1/s", (), ESTIMATE, lambda r: r.tac)
    yield Quantity(
        "tac_scan", "TAC by window", "1/s", ("window",), ESTIMATE, lambda r: _by_window(r.tac_scan)
    )
    yield Quantity(
        "drs_scan", "DRS by window", "1", ("step", "window"), ESTIMATE,
        lambda r: {step: _by_window(scan) for step, scan in r.drs_scan.items()},
    )  # fmt: skip
    if several_tofs:
        each = ("observable",)
        yield from _responses("tof_", "each TOF", each, lambda r: r.other_tofs | {r.observable: r})
        yield from _responses("selectivity_", "a selectivity", each, lambda r: r.selectivity)


def usual_quantities(settings: Mapping[str, Any], n_tofs: int) -> list[Quantity]:
    every = _every_quantity(settings["kind"], n_tofs > 1, settings["accelerate"])
    return [own for own in every if settings["group"] or "group" not in own.dims]


MEANFIELD = tuple(
    Quantity(f"meanfield_{name}", f"{meaning} in the mean field", units, (dim,), ("value",), attrgetter(name))
    for name, meaning, units, dim in (
        ("tof", "turnover frequency", RATE, "observable"),
        ("coverage", "coverage", "1", "occupation"),
        ("drc", "degree of rate control", "1", "pair"),
    )
)

"""What each parameter of a model is: its role and its unit, and whether anything depends on it.

A Zacros model and a model from energies say which are their pressures and energies. In any other, the
rates are only text, so a pressure is known by its name, and an energy by how it acts.
"""

import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from enum import Enum
from functools import lru_cache, partial

from kmcgen.errors import ModelError
from kmcgen.model.chemistry import gases
from kmcgen.model.core import ELECTRONS, POTENTIAL, Model, Process
from kmcgen.model.lowering import network_of
from kmcgen.model.otf import free_names
from kmcgen.model.patterns import patterns
from kmcgen.model.rates import Overrides, Rates, is_builtin
from kmcgen.model.thermochemistry import BOLTZMANN_EV

_NUDGE = 1e-5
_IN_EV = (0.04, 20)  # of kT d ln k/dq: from a small BEP share to many neighbours; kJ/mol would give 0.01
_PRESSURE = re.compile(r"[pP]_.+|p[A-Z].*")
# Such as pH, pH_bulk and pKa. pH2, pH_2 and pKr are pressures.
_LOGARITHM = re.compile(r"p(H0?|OH|ZC|K([abdsw]|sp|eq)?\d?)(_(?!\d|gas$|g$).*)?")
_PROBABILITY = re.compile(r"[pP]_(Ka|stick(ing)?|hop|diff|ads|des|react)(_.*)?")
_HYDROXYL_GAS = re.compile(r"(m|mu|GibbsGas)_OH(_?gas)?|.+_OH_?gas")


class Role(Enum):
    """What a parameter stands for. The value is its unit."""

    TEMPERATURE = "K"
    PRESSURE = "bar"
    ENERGY = "eV"
    POTENTIAL = "V"
    OTHER = ""


def is_pressure(name: str) -> bool:
    """Whether the name alone tells that it is the pressure of a gas. `pressures` has more."""
    return bool(_PRESSURE.fullmatch(name)) and not (
        _LOGARITHM.fullmatch(name) or _PROBABILITY.fullmatch(name)
    )


def _may_be_pressure(rates: Rates, name: str) -> bool:
    """One that is named like a logarithm must be a factor beside `bar`, or be pOH beside an OH gas."""
    if not _LOGARITHM.fullmatch(name):
        return bool(_PRESSURE.fullmatch(name))
    names = {parameter.name for parameter in rates.model.parameters}
    for process in {process.rate: process for process in rates.model.active}.values():
        with suppress(ModelError):
            names |= (reach := rates.reach(process.rate))
            if {name, "bar"} <= reach:
                once, twice = (rates.with_value(name, value).constant(process) for value in (1, 2))
                if once and math.isclose(twice, 2 * once):
                    return True
    return name == "pOH" and any(map(_HYDROXYL_GAS.fullmatch, names))


def derived_among(rates: Rates, names: Collection[str]) -> list[str]:
    """Those of these parameters that follow from others of them."""
    return [name for name in names if set(rates.needs(name)) & set(names)]


def pressures(rates: Rates) -> list[str]:
    """Those of the model's gases, and those named like p_CO or pCO; unless they follow from another such."""
    declared = {gas.pressure for gas in gases(rates.model).values()}
    named = [name for name in rates.parameters() if name in declared or _may_be_pressure(rates, name)]
    derived = derived_among(rates, named)
    return [name for name in named if name not in derived]


def _exponents(model: Model) -> Iterator[Callable[[Rates], float]]:
    """Each ln k, and each cluster's energy over kT."""

    def log_rate(process: Process, counters: dict[str, int], rates: Rates) -> float:
        return math.log(rates.rate(process, counters) or math.nan)

    distinct = {(p.rate, p.otf_rate): (p, own) for p, own in zip(model.active, patterns(model), strict=True)}
    for process, pattern in distinct.values():
        yield partial(log_rate, process, {name: 1 for name, _ in pattern.counters})
    texts = network_of(model).energy_texts
    yield from (partial(Rates.energy, text=text, source=model.source) for text in sorted(texts))


@lru_cache(maxsize=16)
def energy_parameters(model: Model, overrides: Overrides) -> tuple[str, ...]:
    """Those in eV, or an electrode's in V: they enter a rate as exp(q/kT) does, whatever their names."""
    rates, network = Rates(model, dict(overrides)), network_of(model)
    if network.is_in_ev:
        return tuple(name for name in rates.parameters() if name in network.energy_texts or name == POTENTIAL)
    if rates.parameters().get("T", 0) <= 0:
        return ()
    exponents, found = list(_exponents(model)), []
    both = [rates, rates.with_value("T", 1.001 * rates.value("T"))]
    for name in (name for name in rates.parameters() if name != "T"):
        with suppress(ModelError):
            nudged = [(own, own.with_value(name, own.value(name) + _NUDGE)) for own in both]
            for exponent in exponents:
                cold, hot = (
                    (exponent(b) - exponent(a)) / _NUDGE * BOLTZMANN_EV * a.value("T") for a, b in nudged
                )
                if _IN_EV[0] < abs(cold) < _IN_EV[1] and math.isclose(cold, hot, rel_tol=1e-4):
                    found.append(name)
                    break
    return tuple(found)


def roles(rates: Rates) -> dict[str, Role]:
    energies = energy_parameters(rates.model, tuple(sorted(rates.overrides.items())))
    known = dict.fromkeys(pressures(rates), Role.PRESSURE) | dict.fromkeys(energies, Role.ENERGY)
    known |= {POTENTIAL: Role.POTENTIAL} if ELECTRONS in rates.model.tof_names else {}
    return {n: Role.TEMPERATURE if n == "T" else known.get(n, Role.OTHER) for n in rates.parameters()}


def energies_of(rates: Rates) -> tuple[str, ...]:
    """The parameters that are in eV."""
    return tuple(name for name, role in roles(rates).items() if role == Role.ENERGY)


def _expressions(model: Model) -> Iterator[str]:
    parameters, network = {parameter.name for parameter in model.parameters}, network_of(model)
    for process in model.active:
        named = free_names(process.otf_rate) if process.otf_rate else ()
        yield from (process.rate, *(name for name in named if name in parameters or is_builtin(name)))
    yield from (*network.energy_texts, *["T"] * network.is_in_ev)
    yield from (text for types in model.fixed_types for text in types.fractions)


def idle_parameter_notes(
    rates: Rates, varied: Iterable[str] = (), also_read: Iterable[str] = ()
) -> list[str]:
    """Names the parameters that were set or are varied, though no rate, energy or composition has them."""
    unused = {*rates.overrides, *varied}
    for text in (*also_read, *_expressions(rates.model)) if unused else ():
        reached = rates.reach(text)
        unused -= reached | {f"f_{name.removeprefix('GibbsAds_')}" for name in reached}
        if not unused:
            break
    return [f"no rate depends on {', '.join(sorted(unused))}, so changing that has no effect"] * bool(unused)

"""The values of a model's parameters and rate constants."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from kmcgen.errors import KmcgenError, ModelError, Source, excerpt, unknown
from kmcgen.model import thermochemistry as thermo
from kmcgen.model.arithmetic import evaluate
from kmcgen.model.core import SIZE_PARAMETER, Model, Process
from kmcgen.model.expression import Call, literal, names_in, parse
from kmcgen.model.laws import FORBIDDEN
from kmcgen.model.otf import BASE_RATE, evaluate_otf, is_counter

Parameters = Mapping[str, float | str]
Overrides = tuple[tuple[str, str], ...]  # the same, checked and hashable

FASTEST_RATE = 1e150  # leaves room to sum the rates of a whole lattice, and to square a waiting time
_BUILTIN_PREFIXES = ("m_", "mu_", "GibbsGas_", "GibbsAds_")


def is_builtin(name: str) -> bool:
    return name in thermo.CONSTANTS or name == "beta" or name.startswith(_BUILTIN_PREFIXES)


class _LocatedError(ModelError):
    """Already names the innermost definition at fault."""


@contextmanager
def _blaming(source: Source, subject: str) -> Iterator[None]:
    try:
        yield
    except _LocatedError:
        raise
    except ModelError as error:
        raise _LocatedError(source.locate(f"{subject}: {error}")) from None


def as_text(value: float | str) -> str:
    if isinstance(value, str):
        return value.strip()
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise KmcgenError(f"{value!r} is neither a number nor an expression") from None
    if not math.isfinite(number):
        raise KmcgenError(f"{number} is not a finite number")
    return repr(number)


def in_one_spelling(value: float | str) -> str:
    """So that 2, 2.0 and "2e0" are one setting."""
    text = as_text(value)
    number = literal(text)
    return repr(number + 0.0) if number is not None and math.isfinite(number) else text


class Rates:
    """A model's rate constants under one set of parameter values."""

    def __init__(self, model: Model, overrides: Parameters | None = None) -> None:
        self.model = model
        self.overrides = {name: in_one_spelling(value) for name, value in (overrides or {}).items()}
        self._texts = {parameter.name: parameter.value for parameter in model.parameters}
        self._sources = {parameter.name: parameter.source for parameter in model.parameters}
        self._values: dict[str, float] = {}
        self._constants: dict[str, float] = {}
        self._energies: dict[str, float] = {}
        self._reached: dict[str, set[str]] = {}
        self._but_for: tuple[Rates, str] | None = None  # rates that differ from these in one parameter
        for name, text in self.overrides.items():
            if name not in self._texts:
                raise ModelError(model.source.locate(unknown("parameter", name, self._texts)))
            if name == SIZE_PARAMETER:
                raise ModelError(f"{name} is not a rate parameter; use --size (in Python: size=)")
            if is_builtin(name):
                raise ModelError(f"setting {name} has no effect: the builtin of that name wins")
            self._texts[name] = text
            self._sources[name] = Source()
        for name in self.overrides:
            if not self._is_list(name):
                self.value(name)

    def parameters(self) -> dict[str, float]:
        """Every parameter that is a number. Lists and unused remarks are left out."""
        values = {}
        for name in self._texts:
            if name != SIZE_PARAMETER and not is_builtin(name):
                try:
                    values[name] = self.value(name)
                except ModelError:
                    continue
        return values

    def value(self, name: str) -> float:
        if name in self._values:
            return self._values[name]
        # An explicit stack, so that parameters may nest to any depth.
        path = {name: None}
        while name not in self._values:
            current = next(reversed(path))
            with self._blame(current):
                needs = (need for need in self.needs(current) if need not in self._values)
                missing = next(needs, None)
                if missing is None:
                    self._values[current] = self._compute(current)
                    del path[current]
                elif missing in path:
                    cycle = [*list(path)[list(path).index(missing) :], missing]
                    raise ModelError(f"defined in a cycle, {' -> '.join(cycle)}; give one a number")
                elif not is_builtin(missing) and missing not in self._texts:
                    raise ModelError(f"needs the {self._unknown(missing)}")
                else:
                    path[missing] = None
        return self._values[name]

    def needs(self, name: str) -> list[str]:
        """The names from which `name` is computed."""
        prefix, _, subject = name.partition("_")
        if not is_builtin(name):
            if name not in self._texts:
                raise ModelError(self._unknown(name))
            return names_in(parse(self._texts[name]))
        if prefix == "mu":
            thermo.gas_table(subject, dict(self.model.gas_tables))
        return {
            "beta": ["T"],
            "mu": ["T", f"p_{subject}"],
            "GibbsGas": ["T", f"p_{subject}", f"E_{subject}"],
            "GibbsAds": ["T", f"E_{subject}"],
        }.get(prefix, [])

    def constant(self, process: Process) -> float:
        """The value of `rate_constant`."""
        if process.rate not in self._constants:
            if same := self._same_for(process.rate):
                return same.constant(process)
            with _blaming(process.rate_source or process.source, f"rate of process {excerpt(process.name)}"):
                self._constants[process.rate] = _as_rate(evaluate(parse(process.rate), self.value))
        return self._constants[process.rate]

    def energy(self, text: str, source: Source) -> float:
        """Of a cluster or a barrier, over kT."""
        if text == FORBIDDEN:
            return math.inf
        if text not in self._energies:
            if same := self._same_for(text):
                return same.energy(text, source)
            with _blaming(source, f"the energy {excerpt(text)}"):
                self._energies[text] = float(evaluate(parse(text), self.value))
        return self._energies[text]

    def with_value(self, name: str, value: float) -> "Rates":
        """What does not depend on `name` is not computed again, which matters with hundreds of parameters."""
        changed = Rates(self.model, self.overrides | {name: value})
        changed._but_for = (self, name)
        return changed

    def _same_for(self, text: str) -> "Rates | None":
        """Other rates in which this text has the same value, and may be known already."""
        other, name = self._but_for or (None, "")
        return other if other and name not in other.reach(text) else None

    def reach(self, text: str) -> set[str]:
        """Every name on which a text depends."""
        if text not in self._reached:
            reached, pending = set[str](), list(names_in(parse(text)))
            while pending:
                if (name := pending.pop()) not in reached:
                    reached.add(name)
                    pending += self.needs(name)
            self._reached[text] = reached
        return self._reached[text]

    def rate(self, process: Process, counters: Mapping[str, float]) -> float:
        """The rate of one instance, given its bystander counters."""
        base = self.constant(process)
        if process.otf_rate is None:
            return base

        def lookup(name: str) -> float:
            if name == BASE_RATE:
                return base
            if is_counter(name) and name not in self._texts:
                return counters.get(name, 0)
            return self.value(name)

        with _blaming(process.otf_source or process.source, f"otf_rate of process {excerpt(process.name)}"):
            return _as_rate(evaluate_otf(process.otf_rate, lookup))

    @contextmanager
    def _blame(self, name: str) -> Iterator[None]:
        if name in self._texts and not is_builtin(name):
            with _blaming(self._sources[name], f"parameter {excerpt(name)}"):
                yield
        else:
            yield

    def _unknown(self, name: str) -> str:
        return unknown("parameter", name, [*self._texts, *thermo.CONSTANTS, "beta"])

    def _is_list(self, name: str) -> bool:
        return self._texts[name].startswith("[")

    def _compute(self, name: str) -> float:
        if name in thermo.CONSTANTS:
            return thermo.CONSTANTS[name]
        if not is_builtin(name):
            return float(evaluate(parse(self._texts[name]), self._values.__getitem__))
        prefix, _, subject = name.partition("_")
        inputs = [self._values[need] for need in self.needs(name)]
        if prefix == "beta":
            if inputs[0] <= 0:
                raise ModelError(f"beta needs a positive T, and T is {inputs[0]:g}")
            return 1 / thermo.CONSTANTS["kboltzmann"] / inputs[0]
        if prefix == "m":
            return thermo.molecular_mass(subject)
        if prefix == "mu":
            table = thermo.gas_table(subject, dict(self.model.gas_tables))
            return thermo.chemical_potential(subject, table, *inputs)
        if prefix == "GibbsGas":
            return inputs[2] + thermo.ideal_gas_free_energy(subject, *inputs[:2])
        return inputs[1] + thermo.vibrational_free_energy(self._wavenumbers(subject), inputs[0])

    def _wavenumbers(self, adsorbate: str) -> tuple[float, ...]:
        tree = parse(self._texts.get(f"f_{adsorbate}", "0"))
        if not (isinstance(tree, Call) and tree.function == "[]") or names_in(tree):
            raise ModelError(
                f"GibbsAds_{adsorbate} needs the parameter f_{adsorbate}, "
                "a list of wavenumbers such as [56, 289.2]"
            )
        return tuple(evaluate(item, self.value) for item in tree.arguments)


def _as_rate(value: float) -> float:
    if math.isnan(value):
        raise ModelError("it is not a number (NaN); check the parameters in it")
    if value < 0:
        raise ModelError(f"it is negative ({value:g}); check the parameters in it")
    if value > FASTEST_RATE:
        raise ModelError(f"it is infinite or nearly so ({value:g}); check signs and units")
    return float(value) + 0.0

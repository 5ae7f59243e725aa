"""The runs of a series of transients: one for each combination of the values that are varied."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from kmcgen.common import limits
from kmcgen.common.arguments import whole_number
from kmcgen.errors import KmcgenError, unknown
from kmcgen.formats.model_files import ModelLike, as_model
from kmcgen.model.core import Model
from kmcgen.model.expression import literal, names_in, parse
from kmcgen.model.observables import observing
from kmcgen.model.programmes import TIME, Programme
from kmcgen.model.rates import Parameters
from kmcgen.model.size import SizeLike
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.seeding import initial_occupants
from kmcgen.runtime.simulation import Simulation
from kmcgen.study.axes import AxisLike, axis_values
from kmcgen.study.experiments import read_by
from kmcgen.study.options import Start, Terms
from kmcgen.study.starting import started
from kmcgen.study.storage.dataset import SIZE, Axes, varied_parameters
from kmcgen.study.terms import in_terms


def axes_of(vary: Mapping[str, AxisLike] | None) -> dict[str, tuple[float, ...]]:
    if not isinstance(vary, Mapping | None):
        raise KmcgenError('vary must give the values by name, as in {"CO@top": [0.1, 0.5]}')
    axes = {name: axis_values(name, axis) for name, axis in (vary or {}).items()}
    if math.prod(map(len, axes.values())) > limits.TRANSIENTS_OF_A_SERIES:
        raise KmcgenError(f"a series may have {limits.TRANSIENTS_OF_A_SERIES} runs")
    return axes


def combinations(axes: Axes) -> Iterator[dict[str, float]]:
    """The last axis changes fastest. Without any, there is one."""
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))


@dataclass(frozen=True)
class Series:
    """What its runs have in common, and what each varied name is."""

    model: Model | Simulation
    size: SizeLike
    parameters: Parameters | None
    changes: Start
    tof: str | None
    per: str
    coverages: list[str]
    varied_parameters: list[str]
    numbers: list[str]  # that only a programme or the time reads
    varies_size: bool

    @staticmethod
    def of(
        model: ModelLike | Simulation,
        given: tuple[SizeLike, Parameters | None, Start, str | None, str],
        axes: Axes,
        programmes: Mapping[str, Programme],
        time: object,
    ) -> "Series":
        """`given` has the size, the parameters, the start, the TOF and the unit of all runs."""
        loaded = model if isinstance(model, Simulation) else as_model(model)
        plain, (size, parameters, changes, *_) = (
            loaded.model if isinstance(loaded, Simulation) else loaded,
            given,
        )
        own, read = [one.name for one in plain.parameters], read_by(programmes)
        of_time = names_in(parse(time)) if isinstance(time, str) and literal(time) is None else []
        names = [name for name in varied_parameters(plain, axes) if "@" not in name]
        for name in names:
            if name == TIME or (name not in own and name not in read and name not in of_time):
                raise KmcgenError(f"--vary names the {unknown('parameter', name, [*own, *read])}")
        varies_size = len(varied_parameters(plain, axes)) < len(axes)
        fixed = [*(parameters or {}), *(changes.cover or {}), *[SIZE] * (size is not None and varies_size)]
        for name in set(axes) & set(fixed):
            raise KmcgenError(f"{name} is both set and varied; choose one")
        for how, named in (("set", parameters or {}), ("varied", axes)):
            for name in set(named) & set(programmes) - read:
                raise KmcgenError(f"{name} is both {how} and programmed; choose one")
        kinds = (
            [name for name in axes if "@" in name],
            [n for n in names if n in own],
            [n for n in names if n not in own],
        )
        return Series(loaded, *given, *kinds, varies_size)

    def conditions_at(self, values: Mapping[str, float]) -> Conditions:
        """A start that does not fit the lattice is refused."""
        changes, size = (
            self.changes,
            whole_number("each size", values[SIZE], 1) if self.varies_size else self.size,
        )
        if self.coverages:
            changes = replace(
                changes, cover={**(changes.cover or {}), **{n: values[n] for n in self.coverages}}
            )
        model, parameters = started(self.model, self.parameters, changes, self.varied_parameters)
        varied = {name: values[name] for name in self.varied_parameters}
        conditions = Conditions.of(observing(model, self.tof), size, {**parameters, **varied})
        initial_occupants(conditions, None, 1, (0,))
        return in_terms(conditions, Terms(per=self.per))

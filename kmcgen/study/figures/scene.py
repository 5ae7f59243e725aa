"""What the figures of a study are drawn from: its dataset, cut at one point, in the terms that are shown."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from kmcgen.analysis.results import SLIGHT, controlling_names
from kmcgen.analysis.transient_result import Film
from kmcgen.errors import KmcgenError, unknown
from kmcgen.model.core import Model, Surface
from kmcgen.model.pairs import pairs
from kmcgen.model.rates import Rates
from kmcgen.model.steps import step_names
from kmcgen.model.surfaces import given_occupants
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.spatial import Spatial
from kmcgen.study.figures import style
from kmcgen.study.figures.shown import ADSORBED, CONTROL, FLUX, MOLECULE, REACTION, as_shown
from kmcgen.study.storage.dataset import (
    SIZE,
    SURFACE,
    groups_of,
    is_transient,
    model_of,
    settings_of,
    sweep_dims,
    varied_parameters,
)
from kmcgen.study.storage.draws import is_uncertainty
from kmcgen.study.storage.spatial import recalled_spatial
from kmcgen.study.storage.states import further_states
from kmcgen.study.storage.summary import estimates_of, label_of, main_tof, parameter_units
from kmcgen.study.storage.transient_series import runs_of


class Section(StrEnum):
    FINDING = "Finding"
    MECHANISM = "Mechanism"
    SURFACE = "Surface"
    SENSITIVITIES = "Sensitivities"
    TRUST = "How far to trust it"


def _gas_of(name: str) -> str:
    return re.sub(r"^[pP]_|^p(?=[A-Z])|gas$", "", name)


@dataclass(frozen=True, eq=False)
class Scene:
    dataset: xr.Dataset
    at: Mapping[str, float] = field(default_factory=dict)
    minus: xr.Dataset | None = None
    state: int = 1  # whose figures of one point are drawn

    @property
    def model(self) -> Model:
        return model_of(self.dataset)

    @cached_property
    def states(self) -> list[xr.Dataset]:
        """The whole study; and again for each further state."""
        return [as_shown(own) for own in (self.dataset, *further_states(self.dataset))]

    @cached_property
    def point(self) -> dict[str, int]:
        """The nearest to `at`; in other directions, the one with results nearest the middle."""
        dataset, at, dims = self.dataset, self.at, sweep_dims(self.dataset)
        for name in at:
            if name not in dims:
                raise KmcgenError(unknown("swept parameter", name, dims))
        wanted = [
            nearest(dataset[dim].values, at[dim]) if dim in at else dataset.sizes[dim] // 2 for dim in dims
        ]
        weights = [1000 if dim in at else 1 for dim in dims]
        is_known = (
            dataset["coverage"].notnull().any([d for d in dataset["coverage"].dims if d not in dims]).values
        )
        if not len(known := np.argwhere(is_known)):
            raise KmcgenError("no point of this study has a result yet; repeat the command that made it")
        # Unless it is asked for, a point with a doubtful result is shown only if no neighbour does better.
        is_sound = dataset["complete" if is_transient(dataset) else "converged"].values
        distances = np.abs(known - wanted) @ weights + 2.5 * ~is_sound[is_known]
        return dict(zip(dims, map(int, known[distances.argmin()]), strict=True))

    @property
    def varied(self) -> list[str]:
        return [dim for dim in sweep_dims(self.dataset) if self.dataset.sizes[dim] > 1]

    def _fixed(self, free: int) -> dict[str, int]:
        return {dim: index for dim, index in self.point.items() if dim not in self.varied[:free]}

    def cut(self, dataset: xr.Dataset, free: int) -> xr.Dataset:
        """Through the point, along the first `free` of the varied parameters, in their rising order."""
        return dataset.isel(self._fixed(free)).sortby(self.varied[:free])

    def where(self, free: int) -> str:
        fixed = {dim: self.dataset[dim].values[index] for dim, index in self._fixed(free).items()}
        return "" if is_uncertainty(self.dataset) else label_of(fixed, self.units)

    @cached_property
    def here(self) -> xr.Dataset:
        return self.states[self.state - 1].isel(self.point)

    @cached_property
    def lines(self) -> list[xr.Dataset]:
        """For each state that the cut meets."""
        first, *others = (self.cut(own, 1) for own in self.states)
        return [first, *(own for own in others if own["coverage"].count())]

    @cached_property
    def plane(self) -> xr.Dataset:
        return self.cut(self.states[0], 2)

    @cached_property
    def runs(self) -> list[tuple[dict[str, float], xr.Dataset]]:
        """Of a transient or a series, each with its values."""
        return runs_of(self.dataset)

    @property
    def run(self) -> xr.Dataset:
        """The one at the point."""
        shape = [self.dataset.sizes[dim] for dim in self.point]
        return self.runs[int(np.ravel_multi_index(tuple(self.point.values()), shape)) if shape else 0][1]

    def in_state(self, number: int) -> "Scene":
        scene = replace(self, state=number)
        vars(scene).update(states=self.states, colours=self.colours)
        return scene

    @property
    def varies_size(self) -> bool:
        dims = sweep_dims(self.dataset)
        return len(varied_parameters(self.model, dims)) < len(dims)

    @cached_property
    def conditions(self) -> Conditions:
        """At the point. An uncertainty study has those from which it has drawn."""
        settings = settings_of(self.dataset)
        swept = {
            name: values[n] for (name, values), n in zip(settings["vary"], self.point.values(), strict=True)
        }
        size = (int(swept.pop(SIZE)),) * self.model.dimension if self.varies_size else tuple(settings["size"])
        values = settings["set"] | ({} if is_uncertainty(self.dataset) else swept)
        overrides = tuple(sorted(Rates(self.model, values).overrides.items()))
        terms = {"groups": groups_of(self.dataset), "products": tuple(settings["products"]), "per": self.per}
        return Conditions(self.model, size, overrides, **terms)  # type: ignore[arg-type]

    @cached_property
    def per(self) -> str:
        return str(settings_of(self.dataset)["per"])

    @cached_property
    def tof(self) -> str:
        return main_tof(self.dataset)

    @cached_property
    def units(self) -> dict[str, str]:
        return parameter_units(self.dataset)

    def label(self, parameter: str) -> str:
        return style.parameter_label(parameter.removeprefix("parameter_"), self.units.get(parameter, ""))

    @cached_property
    def film(self) -> Film | None:
        """The one surface that the point has kept."""
        if SURFACE not in self.here.data_vars or not (packed := self.here[SURFACE].item()):
            return None
        size = self.conditions.size
        occupants = given_occupants(replace(self.model, surface=Surface(size, packed)))
        return Film(self.model, size, np.zeros(1), occupants.reshape(1, -1))

    @cached_property
    def spatial(self) -> Spatial | None:
        return recalled_spatial(self.here)

    @cached_property
    def controlling(self) -> list[str]:
        """The steps and groups with a large DRC at the point, the largest first."""
        return controlling_names(estimates_of(self.here, CONTROL))

    @cached_property
    def reverses(self) -> set[str]:
        return set(step_names(self.model)) - {pair.name for pair in pairs(self.model)}

    @cached_property
    def colours(self) -> dict[str, dict[str, str]]:
        """By dimension and name. What matters most anywhere in the study has the most distinct ones."""
        whole, names = self.states[0], step_names(self.model)
        shown = (*pairs(self.model), *groups_of(whole))
        owner = {names[n]: own.name for own in shown for n in own.steps}
        order = [owner.get(name, name) for name in style.ranked(style.largest(whole["step_rate"], "step"))]
        gases = [self.tof] * bool(self.tof) + style.ranked(style.largest(whole["tof"], "observable"))
        gases = list(dict.fromkeys(gases))[: len(style.GAS_COLOURS) - 1]
        if CONTROL in whole:
            sizes = style.significant(whole, CONTROL).fillna(0)
            leads = style.largest(sizes == sizes.max(REACTION), REACTION) * style.largest(sizes, REACTION)
            by_control = style.largest(sizes, REACTION) + 100 * leads
            by_step = style.largest(style.significant(whole, "drs"), "step")
            of_steps = [owner.get(name, name) for name in style.ranked(by_step[by_step > SLIGHT])]
            order = [*style.ranked(by_control[by_control > SLIGHT]), *of_steps, *order]
            gases += style.ranked(style.largest(style.significant(whole, "reaction_order"), "pressure"))
        else:
            order = [*style.ranked(style.largest(style.significant(whole, FLUX), REACTION)), *order]
        of_reactions = dict(zip(dict.fromkeys(order), style.PAIR_COLOURS, strict=False))
        of_gases = dict(zip(dict.fromkeys(map(_gas_of, gases)), style.GAS_COLOURS, strict=False))
        by_gas = {name: of_gases[_gas_of(name)] for name in gases if _gas_of(name) in of_gases}
        held = style.ranked(style.largest(whole[ADSORBED], MOLECULE))
        return {
            REACTION: of_reactions,
            "step": {step: of_reactions[name] for step, name in owner.items() if name in of_reactions},
            "observable": by_gas,
            "pressure": by_gas,
            MOLECULE: dict(zip(held, style.SURFACE_COLOURS, strict=False)),
        }


def nearest(values: np.ndarray, wanted: float) -> int:
    """As the eye would judge it on the figure's axis."""
    onto_axis, within = (
        style.parameter_scale(values).get_transform(),
        np.clip(wanted, min(values), max(values)),
    )
    return int(np.abs(onto_axis.transform(values) - onto_axis.transform([within])).argmin())


ONE = {"": True}  # the subjects of a figure that has no choice of them


class Kind(NamedTuple):
    """A kind of figure.

    `subjects` are what it can be drawn `of`, the default first, each with whether the report shows it.
    There are none where the study has nothing for this figure. `draw` returns the caption.
    """

    name: str
    section: Section
    subjects: Callable[[Scene], Mapping[str, bool]]
    draw: Callable[[Axes, Scene, str], str]
    free: int = 0  # the swept parameters on its axes


def only_if(has_data: Callable[[Scene], object]) -> Callable[[Scene], Mapping[str, bool]]:
    return lambda scene: ONE if has_data(scene) else {}


def has(dataset: xr.Dataset, variable: str) -> bool:
    return variable in dataset.data_vars and bool(dataset[variable].count())

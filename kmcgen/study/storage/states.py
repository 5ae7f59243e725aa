"""Several long-lived states in a dataset: every variable again, as `state_...`, along `state_number`.

They are added when the first point has states. The first state is the point's own result.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from kmcgen.runtime.averages import Averages
from kmcgen.study.storage.dataset import (
    PENDING,
    STATE,
    Point,
    add_blank_variables,
    finished,
    make_room_for,
    per_point_variables,
    record_point,
    settings_of,
    sweep_dims,
)

_PREFIX = "state_"


def states_of(dataset: xr.Dataset) -> xr.Dataset | None:
    """A view like that of a sweep with one more axis, the state. Where there is none, it is pending."""
    names = [str(name) for name, variable in dataset.data_vars.items() if STATE in variable.dims]
    return dataset[names].rename_vars({name: name.removeprefix(_PREFIX) for name in names}) if names else None


def further_states(dataset: xr.Dataset) -> list[xr.Dataset]:
    """The second, the third, ..., each shaped like the dataset itself, as far as any point has one."""
    states = states_of(dataset)
    if states is None:
        return []
    each = (states.isel({STATE: n}, drop=True) for n in range(1, states.sizes[STATE]))
    return [state for state in each if finished(state).any()]


def _add_state_variables(dataset: xr.Dataset) -> None:
    most = settings_of(dataset)["replicas"]
    shape = (*dataset["verdict"].shape, most)
    variables = per_point_variables((*sweep_dims(dataset), STATE), shape)
    states = xr.Dataset(variables, {**dataset.coords, STATE: np.arange(1, most + 1)}, dataset.attrs)
    add_blank_variables(states)
    dataset.update(states.rename_vars({name: f"{_PREFIX}{name}" for name in states.data_vars}))


def complete_states(dataset: xr.Dataset, results: Sequence[Averages] = ()) -> None:
    """Add the variables that the states of an older file lack, and those that these results need."""
    if (states := states_of(dataset)) is not None:
        states = states.assign_coords(dataset.coords)
        add_blank_variables(states)
        for result in results:
            make_room_for(states, result)
        dataset.update(states.rename_vars({name: f"{_PREFIX}{name}" for name in states.data_vars}))


def record_states(dataset: xr.Dataset, point: Point, result: Averages | str) -> None:
    found = getattr(result, "states", None) or ()
    if found and states_of(dataset) is None:
        _add_state_variables(dataset)
    if found:
        complete_states(dataset, found)
    if (states := states_of(dataset)) is not None:
        for number in range(states.sizes[STATE]):
            record_point(states, (*point, number), found[number] if number < len(found) else "")
            if number >= len(found):
                states["verdict"].values[(*point, number)], states["made_by"].values[(*point, number)] = (
                    PENDING,
                    "",
                )

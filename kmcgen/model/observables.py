"""What can be analysed: a TOF that the model counts, or the rate of any step."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from kmcgen.common.arrays import Floats
from kmcgen.errors import KmcgenError, unknown
from kmcgen.model.core import ELECTRONS, Model
from kmcgen.model.steps import step_names, steps


def observing(model: Model, name: str | None) -> Model:
    """The model, with `name` among its TOFs. A TOF of that name wins over a step."""
    if name is None or name in model.tof_names:
        return model
    for step in steps(model):
        members = {model.active[number].name for number in step.processes}
        if step.name == name:
            processes = tuple(
                replace(p, tof_count=tuple(sorted([*p.tof_count, (name, 1.0)]))) if p.name in members else p
                for p in model.processes
            )
            return replace(model, processes=processes, observed_step=name)
        if name in members and name not in step_names(model):
            raise KmcgenError(f"{name!r} is one process of the step {step.name!r}; name the step")
    raise KmcgenError(unknown("TOF or step", name, [*model.tof_names, *step_names(model)]))


def tof_number(model: Model, name: str | None) -> int:
    """The first TOF, unless one is named. The electrons come last."""
    if name is None and not model.tof_names:
        raise KmcgenError(
            "the model counts no TOF, so name the step whose rate you want with --tof (in Python: tof=); "
            f"for example, --tof {step_names(model)[-1]}"
        )
    return model.tof_names.index(
        min(model.tof_names, key=lambda own: own == ELECTRONS) if name is None else name
    )


@lru_cache(maxsize=16)
def tof_weights(model: Model) -> Floats:
    """(process, TOF): what one event adds."""
    counts = (dict(process.tof_count) for process in model.active)
    weights = [[count.get(name, 0.0) for name in model.tof_names] for count in counts]
    return np.reshape(weights, (len(model.active), len(model.tof_names)))

"""The surfaces from which replicas start."""

from dataclasses import dataclass

import numpy as np

from kmcgen.model.conversions import stoichiometry
from kmcgen.model.core import Model
from kmcgen.model.steps import step_names, steps
from kmcgen.runtime.seeding import initial_occupants
from kmcgen.runtime.trajectory import Trajectory

_BOOST = 1e4  # of the steps that make the species; enough to outrun all but a far faster removal
_CROWDED = 0.9  # short of a full surface, on which many models can do nothing
_PREPARATION_ROUNDS = 200  # of a twentieth of a sweep each: ten events a site, if it never gets crowded


def _makers(model: Model, species: int) -> list[str]:
    made = stoichiometry(model)[:, :, species].sum(axis=1)
    return [step.name for step in steps(model) if made[list(step.processes)].max() > 0]


def favoured_species(model: Model, replica: int) -> int | None:
    """Replica 0 starts from the model's own surface; the others are rich in one species each."""
    adsorbates = [
        number
        for number, name in enumerate(model.species_names)
        if name != model.default_species and _makers(model, number)
    ]
    choices = [None, *adsorbates]
    return choices[replica % len(choices)]


@dataclass(frozen=True)
class Fresh:
    """The initial surface, enriched in one species by the model's own processes.

    A random surface could break what the model conserves, or hold half a molecule.
    """

    seed: int
    stream: tuple[int, ...]
    favoured: int | None
    allowed_steps: int
    surface_stream: tuple[int, ...] | None = None  # for replicas that share their scattered species

    def prepare(self, trajectory: Trajectory) -> None:
        trajectory.start(self.seed, self.stream, None)
        if self.surface_stream is not None:
            trajectory.kernel.set_occupants(
                initial_occupants(trajectory.conditions, None, self.seed, self.surface_stream, dither=True)
            )
        if self.favoured is None:
            return
        conditions = trajectory.conditions
        model = conditions.model
        factors = dict(zip(step_names(model), conditions.step_factors.tolist(), strict=True))
        boosted = {name: factors[name] * _BOOST for name in _makers(model, self.favoured)}
        trajectory.set_conditions(conditions.with_factors(factors | boosted))
        stride = max(1, conditions.sites // 20)
        for _ in range(min(_PREPARATION_ROUNDS, self.allowed_steps // stride)):
            trajectory.batch_of_steps(stride)
            held = trajectory.kernel.present()["occupancy"][self.favoured :: len(model.species)]
            if held.sum() >= _CROWDED * conditions.sites:
                break
        trajectory.set_conditions(conditions)


@dataclass(frozen=True)
class FromSurface:
    seed: int
    stream: tuple[int, ...]
    occupants: np.ndarray

    def prepare(self, trajectory: Trajectory) -> None:
        trajectory.start(self.seed, self.stream, {})
        trajectory.kernel.set_occupants(self.occupants)

"""What a steady-state study takes from its model where the user has not chosen. It says each such choice."""

from dataclasses import replace
from typing import TypeVar

from kmcgen.analysis.settings import counts_every_gas, default_tof
from kmcgen.errors import warn
from kmcgen.model.arrangements import given_start_notes
from kmcgen.model.fixed_types import composition_parameters
from kmcgen.model.graphs.lint import lattice_remarks
from kmcgen.runtime.averages import Averages
from kmcgen.runtime.conditions import Conditions

Result = TypeVar("Result", bound=Averages)


class Choices:
    def __init__(
        self, conditions: Conditions, *, varies_temperature: bool = False, follows_ramp: bool = False
    ) -> None:
        self._conditions, self._notes = conditions, list[str]()
        graph = conditions.model.graph
        if graph and graph.heating_rate and not follows_ramp:
            held = "at each of its values" if varies_temperature else f"at {conditions.rates.value('T'):g} K"
            self._say(
                f"the model heats at {graph.heating_rate:g} K/s, but this command holds T {held}; "
                "'transient' follows the ramp"
            )
        for remark in lattice_remarks(graph, conditions.size) if graph else ():
            self._say(remark)

        for remark in given_start_notes(conditions.rates):
            self._say(remark)

    def _say(self, note: str) -> None:
        warn(note)
        self._notes.append(note)

    def tof(self, name: str | None) -> str:
        chosen = name or default_tof(self._conditions)
        if name is None and counts_every_gas(self._conditions.model):
            self._say(f"the TOF analysed is the net production of {chosen}; --tof names another")
        if names := composition_parameters(self._conditions.rates):
            self._notes.append(
                f"{', '.join(names)} sets the composition, and has no sensitivity; sweep it instead"
            )
        return chosen

    def accelerate(self, asked: bool | None) -> bool:
        graph = self._conditions.model.graph
        if asked is None and graph and graph.is_stiff:
            self._say(
                "the model enables stiffness scaling, so --accelerate is on, with its own rules in place of "
                "the model's; --no-accelerate turns it off"
            )
            return True
        return bool(asked)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._notes)

    def noted(self, result: Result) -> Result:
        return replace(result, notes=(*self._notes, *result.notes))

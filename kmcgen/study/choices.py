"""What a steady-state study takes from its model where the user has not chosen. It says each such choice."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import TypeVar

from kmcgen.analysis.products import default_tof, likely_products
from kmcgen.analysis.reporting import reported
from kmcgen.analysis.settings import Budget, Settings
from kmcgen.common.arguments import switch
from kmcgen.common.safe_writing import PathLike
from kmcgen.errors import warn
from kmcgen.model.arrangements import given_start_notes
from kmcgen.model.chemistry import counts_every_gas, protocol
from kmcgen.model.electrons import notes_on_the_current
from kmcgen.model.parameters import idle_parameter_notes
from kmcgen.model.production import no_product_remarks
from kmcgen.model.written_temperature import temperature_notes
from kmcgen.runtime.averages import Averages
from kmcgen.runtime.conditions import Conditions
from kmcgen.study.options import Execution
from kmcgen.study.storage.journal import Journal

Result = TypeVar("Result", bound=Averages)


def _stored_tof(output: PathLike) -> str | None:
    from kmcgen.study.storage.output import stored_tof

    return stored_tof(output)


def _by_a_short_run(conditions: Conditions) -> str | None:
    from kmcgen.analysis.drivers.main_product import main_product
    from kmcgen.analysis.drivers.preview import small_lattice
    from kmcgen.study.execution.scheduling import run_alone

    job = main_product(small_lattice(conditions) or conditions, Budget(Settings.max_steps))
    return run_alone(job, Settings(), Execution(workers=1), Journal(None))


def warn_if_idle(is_slowed: bool, **options: object) -> None:
    """Of options that only a slowed run heeds. Only afterwards is it known whether there was one."""
    for name in (name for name, value in options.items() if value is not None and not is_slowed):
        warn(f"--{name.replace('_', '-')} has no effect, since nothing was slowed")


class Choices:
    def __init__(
        self,
        conditions: Conditions,
        varied: Collection[str] = (),
        *,
        follows_ramp: bool = False,
        read: Collection[str] = (),
    ) -> None:
        """`varied` names the parameters that the study changes, and `read` those that its programmes read."""
        self._conditions, self._notes = conditions, list[str]()
        for remark in idle_parameter_notes(conditions.rates, varied, read):
            self.say(remark)
        if (heating_rate := protocol(conditions.model).heating_rate) and not follows_ramp:
            held = "at each of its values" if "T" in varied else f"at {conditions.rates.value('T'):g} K"
            self.say(
                f"the model heats at {heating_rate:g} K/s, but this command holds T {held}; "
                "'transient' follows the ramp"
            )
        for remark in (*conditions.network.notes(conditions.size), *notes_on_the_current(conditions.model)):
            self.say(remark)
        for remark in given_start_notes(conditions.rates):
            self.say(remark)
        for remark in temperature_notes(conditions.rates, is_varied="T" in varied):
            self.say(remark)

    def say(self, note: str) -> None:
        warn(note)
        self._notes.append(note)

    def without_sensitivities(self, at: Conditions) -> None:
        for remark in no_product_remarks(at.rates):
            self.say(remark)

    def say_which_tof(self, name: str, why: str) -> None:
        self.say(f"the TOF analysed is the net production of {name}, {why}; --tof names another")

    def tof(
        self,
        name: str | None,
        output: PathLike | None,
        at: Conditions,
        main_product: Callable[[Conditions], str | None] = _by_a_short_run,
    ) -> str:
        """The one to analyse, as judged at conditions that are typical of the study."""
        if name or not counts_every_gas(at.model) or not likely_products(at):
            return name or default_tof(at)
        if output is not None and (stored := _stored_tof(output)) and stored in at.model.tof_names:
            chosen, why = stored, "as in the file of results"
        elif found := main_product(at):
            chosen, why = found, "the main product"
        else:
            chosen, why = default_tof(at), "by a guess, since a short run made nothing"
        self.say_which_tof(chosen, why)
        return chosen

    def accelerate(self, asked: bool | None) -> bool | None:
        """None leaves it to the run."""
        if asked is None and protocol(self._conditions.model).is_stiff:
            self.say(
                "the model enables stiffness scaling, so --accelerate is on, with its own rules in place of "
                "the model's; --no-accelerate turns it off"
            )
            return True
        return None if asked is None else switch("accelerate", asked)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._notes)

    def noted(self, result: Result) -> Result:
        """And as it is reported."""
        return reported(self._conditions, replace(result, notes=(*self._notes, *result.notes)))

"""Changes to any model: many parameters at once, steps that are scaled, and steps that are taken out."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import TypeVar

from kmcgen.common.globs import is_glob, matching
from kmcgen.errors import KmcgenError, excerpt, listed, warn
from kmcgen.model.core import SIZE_PARAMETER, Model, Process
from kmcgen.model.expression import literal
from kmcgen.model.graphs.assembly import with_graph
from kmcgen.model.otf import RESULT, is_proportional_to_base
from kmcgen.model.pairs import pairs
from kmcgen.model.rates import Parameters, Rates, is_builtin
from kmcgen.model.steps import step_names, step_of_process, with_named_steps

Value = TypeVar("Value")


def _last_wins(flag: str, given: Iterable[tuple[str, dict[str, Value]]]) -> dict[str, Value]:
    """From what each pattern gives to which names."""
    patterns = dict(given)
    merged = {name: value for own in patterns.values() for name, value in own.items()}
    for pattern, own in patterns.items():
        if not any(merged[name] == value for name, value in own.items()):
            warn(f"{flag} {pattern} has no effect, since all that it names is given another value")
    return merged


def replaced(text: str, word: str, by: str) -> str:
    """The expression with a text in place of a name."""
    return re.sub(rf"(?<![\w.]){re.escape(word)}(?!\w)", lambda _: by, text)


def _values_for(
    model: Model, present: Mapping[str, str], pattern: str, value: float | str
) -> dict[str, float | str]:
    """In the value, a parameter's own name or the pattern stands for its present value."""
    own, names = {one.name: present.get(one.name, one.value) for one in model.parameters}, [pattern]
    is_relative = isinstance(value, str) and replaced(value, pattern, "") != value and pattern.strip("*?")
    if isinstance(pattern, str) and is_glob(pattern):
        numbers = [
            n for n, text in own.items() if n != SIZE_PARAMETER and not (is_builtin(n) or text[:1] == "[")
        ]
        names = matching("parameter", pattern, numbers)
        rest = replaced(str(value), pattern, "") if is_relative else str(value)
        for name in (n for n in names if replaced(rest, n, "") != rest):
            raise KmcgenError(f"{pattern} also names {name}, which its value uses; leave {name} out of one")
    if not is_relative or not set(names) <= set(own):  # `Rates` names what is unknown
        return dict.fromkeys(names, value)
    if following := [name for name in names if Rates(model, present).reach(own[name]) & set(names)]:
        warn(f"{listed(following)} follow from others of {pattern}, so they are not changed a second time")
    return {name: replaced(str(value), pattern, f"({own[name]})") for name in names if name not in following}


def spelled_out(
    model: Model, parameters: Parameters | None, present: Mapping[str, str], spared: Collection[str] = ()
) -> dict[str, float | str]:
    """With a value for each parameter that a pattern names, but for the spared ones. The last one wins."""
    if not isinstance(parameters, Mapping | None):
        raise KmcgenError("parameters= takes values by name or pattern, as in {'T': 500, 'E_*_pair': 0}")
    given = (
        (pattern, _values_for(model, present, pattern, value))
        for pattern, value in (parameters or {}).items()
    )
    return _last_wins(
        "--set",
        (
            (pattern, {n: v for n, v in own.items() if n == pattern or n not in spared})
            for pattern, own in given
        ),
    )


def with_reverses(model: Model, named: Collection[str]) -> list[str]:
    """These steps, with the others of their pairs."""
    by_pair = ([step_names(model)[n] for n in pair.steps] for pair in pairs(model))
    return [name for own in by_pair if not set(own).isdisjoint(named) for name in own]


def _factor(pattern: str, given: float | str) -> float:
    try:
        if 0 <= float(given) < math.inf:
            return float(given)
    except (TypeError, ValueError):
        pass
    raise KmcgenError(f"the factor of {pattern} must be a number from 0 on, not {excerpt(str(given))}")


def times(factor: str, process: Process) -> Process:
    """The process with its rate multiplied by an expression."""
    if process.otf_rate and not is_proportional_to_base(process.otf_rate):
        if literal(factor) == 0:
            return replace(process, rate="0", otf_rate=None, bystanders=())
        return replace(process, otf_rate=f"{process.otf_rate}\n{RESULT} = {factor}*{RESULT}")
    return replace(process, rate=f"{factor}*({process.rate})")


def scaled(model: Model, scale: Mapping[str, float | str] | None) -> Model:
    """With the steps that a pattern names multiplied by its factor, each with its reverse."""
    if not isinstance(scale, Mapping | None):
        raise KmcgenError("scale= takes factors by step or pattern, as in {'hop*': 0.1}")
    if not scale:
        return model
    names = step_names(model)
    factors = _last_wins(
        "--scale",
        (
            (
                pattern,
                dict.fromkeys(
                    with_reverses(model, matching("step", pattern, names)), _factor(pattern, given)
                ),
            )
            for pattern, given in scale.items()
        ),
    )
    of_process = {
        p.name: factors.get(names[n], 1) for p, n in zip(model.active, step_of_process(model), strict=True)
    }
    if graph := model.graph:
        reactions = (
            own
            if of_process[own.name] == 1
            else replace(own, prefactor=f"{of_process[own.name]!r}*({own.prefactor})")
            for own in graph.reactions
        )
        return with_graph(model, replace(graph, reactions=tuple(reactions)))
    processes = (
        own if of_process.get(own.name, 1) == 1 else times(repr(of_process[own.name]), own)
        for own in with_named_steps(model).processes
    )
    return replace(model, processes=tuple(processes))

"""Steps: the processes that share a rate constant."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import takewhile

from kmcgen.model.core import Model, Process
from kmcgen.model.expression import parse
from kmcgen.model.mirror_images import otf_without_flags
from kmcgen.model.otf import parse_otf
from kmcgen.model.patterns import Pattern, patterns


@dataclass(frozen=True)
class Step:
    name: str
    processes: tuple[int, ...]  # positions in `model.active`


def rate_law(process: Process) -> Hashable:
    """Equal for processes whose rates are written alike, spacing aside."""
    return (
        parse(process.rate),
        process.otf_rate and parse_otf(process.otf_rate),
        process.bep or 0,
        process.barriers,
    )


def _change_by_site_type(pattern: Pattern) -> Hashable:
    return tuple(sorted((spot.site, *sorted(pattern.before(spot)), new) for spot, new in pattern.changes))


def _common_prefix(names: list[str]) -> str:
    """In whole words if there are any, so that `CO_des_10` and `CO_des_11` give `CO_des`."""
    for pieces, joint in (([name.split("_") for name in names], "_"), (list(map(list, names)), "")):
        shared = takewhile(lambda column: len(set(column)) == 1, zip(*pieces, strict=False))
        if prefix := joint.join(column[0] for column in shared).rstrip("_"):
            return prefix
    return names[0]


def _by_rate(model: Model, *, join_mirror_images: bool) -> dict[Hashable, list[int]]:
    """The processes of each step, under the name that the model gives it, or else under a key."""
    members: dict[Hashable, list[int]] = {}
    key_of_law: dict[Hashable, Hashable] = {}
    for number, (process, pattern) in enumerate(zip(model.active, patterns(model), strict=True)):
        key: Hashable = process.step or (rate_law(process), _change_by_site_type(pattern))
        if join_mirror_images and process.otf_rate and not process.step:
            unflagged = otf_without_flags(process.otf_rate, pattern)
            key = key_of_law.setdefault(key, (parse(process.rate), unflagged, _change_by_site_type(pattern)))
        members.setdefault(key, []).append(number)
    return members


def _named(model: Model, members: dict[Hashable, list[int]]) -> tuple[Step, ...]:
    names = [[model.active[number].name for number in group] for group in members.values()]
    wanted = [
        key if isinstance(key, str) else _common_prefix(group)
        for key, group in zip(members, names, strict=True)
    ]
    claims = Counter(wanted)
    process_names = {process.name for process in model.active}
    taken = {key for key in members if isinstance(key, str)}
    result = []
    for (key, numbers), group, name in zip(members.items(), names, wanted, strict=True):
        if not isinstance(key, str):
            if claims[name] > 1 or (name in process_names and name not in group):
                name = group[0]
            while name in taken:
                name += "_"
            taken.add(name)
        result.append(Step(name, tuple(numbers)))
    return tuple(result)


@lru_cache(maxsize=16)
def steps(model: Model) -> tuple[Step, ...]:
    return _named(model, _by_rate(model, join_mirror_images=True))


def with_mirror_images_apart(model: Model) -> Model:
    """The model with the steps that older files have, in which each text of an `otf_rate` is a step."""
    apart = _named(model, _by_rate(model, join_mirror_images=False))
    return model if apart == steps(model) else with_named_steps(model, apart)


def with_named_steps(model: Model, named: tuple[Step, ...] = ()) -> Model:
    """The model with each process told its step, so that no change of a rate regroups or renames them."""
    step_of = {
        model.active[number].name: step.name for step in named or steps(model) for number in step.processes
    }
    return replace(
        model, processes=tuple(replace(p, step=step_of.get(p.name, p.step)) for p in model.processes)
    )


@lru_cache(maxsize=16)
def step_names(model: Model) -> tuple[str, ...]:
    return tuple(step.name for step in steps(model))


@lru_cache(maxsize=16)
def step_of_process(model: Model) -> tuple[int, ...]:
    owner = {number: index for index, step in enumerate(steps(model)) for number in step.processes}
    return tuple(owner[number] for number in range(len(model.active)))


@lru_cache(maxsize=16)
def event_kinds(model: Model) -> tuple[Step, ...]:
    """Each step, split where its processes count differently towards the TOFs."""
    kinds: dict[Hashable, list[int]] = {}
    for number, (step, process) in enumerate(zip(step_of_process(model), model.active, strict=True)):
        kinds.setdefault((step, process.tof_count), []).append(number)
    return tuple(
        Step(step_names(model)[step_of_process(model)[own[0]]], tuple(own)) for own in kinds.values()
    )


@lru_cache(maxsize=16)
def kind_of_process(model: Model) -> tuple[int, ...]:
    owner = {number: index for index, kind in enumerate(event_kinds(model)) for number in kind.processes}
    return tuple(owner[number] for number in range(len(model.active)))

"""Warnings about models that are legal, but probably not what was meant."""

import math
from collections.abc import Hashable, Iterator

import numpy as np

from kmcgen.model.clusters import energy_change
from kmcgen.model.conversions import conversions, is_live, possible_processes, stoichiometry
from kmcgen.model.core import Model, Process
from kmcgen.model.graphs.layout import layout_of
from kmcgen.model.graphs.lint import lattice_remarks, pattern_remarks
from kmcgen.model.otf import free_names, is_counter
from kmcgen.model.pairs import Pair, change_with_spectators, pairs
from kmcgen.model.patterns import patterns
from kmcgen.model.rates import Rates
from kmcgen.model.size import Size
from kmcgen.model.steps import rate_law, steps

# Rate constants that were rounded to two digits stay within this.
_BALANCE_TOLERANCE = 1.25


def lint(rates: Rates, size: Size = ()) -> list[str]:
    """The size matters only on a graph."""
    model = rates.model
    if model.graph:
        remarks = [process.source.locate(text) for process, text in [*_irreversible(model), *_starved(rates)]]
        size = size or model.graph.lattice.repeat
        return [
            *lattice_remarks(model.graph, size),
            *pattern_remarks(layout_of(model, size), rates),
            *remarks,
        ]
    checks = (
        _irreversible(model),
        _idle(rates),
        _duplicates(model),
        _unbalanced_cycles(rates),
        unbalanced_shares(rates),
    )
    messages = [process.source.locate(message) for check in checks for process, message in check]
    return [*dict.fromkeys(messages), *unfed_counters(model)]


Remark = tuple[Process, str]


def _first_process(model: Model, step: int) -> Process:
    return model.active[steps(model)[step].processes[0]]


def _irreversible(model: Model) -> Iterator[Remark]:
    for pair in pairs(model):
        if not pair.backward:
            process = _first_process(model, pair.forward[0])
            yield process, f"step {pair.name!r} has no reverse, so its DRC is its DRS"


def _idle(rates: Rates) -> Iterator[Remark]:
    model = rates.model
    possible = possible_processes(rates)
    for number, (process, pattern) in enumerate(zip(model.active, patterns(model), strict=True)):
        subject = f"process {process.name!r}"
        if not all(allowed for _, allowed in pattern.requires):
            yield process, f"{subject} can never fire: two of its conditions contradict each other"
        elif not is_live(rates, process):
            yield process, f"{subject} can never fire: its rate is zero"
        elif number not in possible:
            yield process, f"{subject} can never fire: nothing puts there what it needs"
        elif not pattern.changes:
            yield process, f"{subject} changes nothing"


def _starved(rates: Rates) -> Iterator[Remark]:
    """Of pairs, since the reverse of a desorption is seldom meant to fire."""
    model, possible = rates.model, possible_processes(rates)
    fitting = {conversion.process for conversion in conversions(model)}
    for pair in pairs(model):
        if fitting & set(pair.steps) and not possible & set(pair.steps):
            cause = "its rate is zero, or nothing puts there what it needs"
            yield model.active[pair.forward[0]], f"step {pair.name!r} can never fire: {cause}"


def unfed_counters(model: Model) -> Iterator[str]:
    """Most likely a misspelt name, which changes the rate; so every command says it, on loading."""
    for process, pattern in zip(model.active, patterns(model), strict=True):
        counters = filter(is_counter, free_names(process.otf_rate)) if process.otf_rate else ()
        for name in counters:
            if name not in dict(pattern.counters):
                yield process.source.locate(
                    f"process {process.name!r}: no bystander feeds {name}, so it is always 0"
                )


def _duplicates(model: Model) -> Iterator[Remark]:
    seen: dict[Hashable, Process] = {}
    for process, pattern in zip(model.active, patterns(model), strict=True):
        first = seen.setdefault(pattern.centred_on_change(), process)
        if first is not process:
            kind = (
                "is a duplicate of" if rate_law(first) == rate_law(process) else "duplicates the pattern of"
            )
            yield process, f"process {process.name!r} {kind} {first.name!r}, so their rates add"


def _log_equilibrium_constant(rates: Rates, pair: Pair) -> float | None:
    """None where it depends on the neighbours, or where a direction is switched off."""
    model = rates.model
    if len(pair.forward) != 1 or len(pair.backward) != 1 or pair.forward == pair.backward:
        return None
    constants = []
    for step in (*pair.forward, *pair.backward):
        members = steps(model)[step].processes
        values = {rates.constant(model.active[number]) for number in members}
        distinct = {patterns(model)[number].centred_on_change() for number in members}
        if len(values) > 1 or not min(values) or any(model.active[n].otf_rate for n in members):
            return None
        constants.append(math.log(min(values)) + math.log(len(members) / len(distinct)))
    return constants[0] - constants[1]


def unbalanced_shares(rates: Rates) -> Iterator[Remark]:
    """The interactions cancel round every cycle, provided that each process and its reverse share them."""
    model = rates.model
    if not model.clusters and not any(process.barriers for process in model.active):
        return
    centred = [pattern.centred_on_change() for pattern in patterns(model)]
    doers: dict[Hashable, list[Process]] = {}
    for process, pattern in zip(model.active, centred, strict=True):
        doers.setdefault(change_with_spectators(pattern, model.null_species, undone=False), []).append(
            process
        )
    for process, pattern in zip(model.active, centred, strict=True):
        reverses = doers.get(change_with_spectators(pattern, model.null_species, undone=True), [])
        reverses = [reverse for reverse in reverses if reverse.step == process.step] or reverses
        if not reverses or any(_are_balanced(rates, process, reverse) for reverse in reverses):
            continue
        if any(reverse.otf_rate for reverse in [process, *reverses]):
            continue
        if process.barriers or energy_change(model, pattern):
            names = [repr(p.step or p.name) for p in (process, reverses[0])]
            yield (
                process,
                f"step {names[0]} is its own reverse, so it keeps detailed balance only with bep=0.5, "
                "the default, and with equal barriers"
                if names[0] == names[1]
                else f"step {names[0]} has bep={process.bep or 0:g} and its reverse {names[1]} has "
                f"{reverses[0].bep or 0:g}; detailed balance needs them to add up to 1, "
                "and their barriers to match",
            )


def _are_balanced(rates: Rates, process: Process, reverse: Process) -> bool:
    own, other = ([rates.energy(text, p.source) for text in p.barriers or ()] for p in (process, reverse))
    mirrored = len(own) == len(other) and all(map(math.isclose, own, other[::-1]))
    return math.isclose((process.bep or 0) + (reverse.bep or 0), 1) and mirrored


def _unbalanced_cycles(rates: Rates) -> Iterator[Remark]:
    """Round a cycle that restores the surface and makes no product, the K must multiply to 1."""
    model = rates.model
    basis: list[tuple[Pair, np.ndarray, float]] = []
    for pair in pairs(model):
        log_k = _log_equilibrium_constant(rates, pair)
        if log_k is None:
            continue
        number = steps(model)[pair.forward[0]].processes[0]
        counts = [dict(_first_process(model, side[0]).tof_count) for side in (pair.forward, pair.backward)]
        made = [counts[0].get(name) or -counts[1].get(name, 0.0) for name in model.tof_names]
        change = np.append(stoichiometry(model)[number], made)
        known = np.array([vector for _, vector, _ in basis]).reshape(-1, len(change)).T
        turns = np.linalg.lstsq(known, change, rcond=None)[0]
        if not np.allclose(known @ turns, change, atol=1e-8):
            basis.append((pair, change, log_k))
            continue
        excess = log_k - turns @ [value for _, _, value in basis]
        if abs(excess) > math.log(_BALANCE_TOLERANCE):
            others = [other.name for (other, _, _), n in zip(basis, turns, strict=True) if abs(n) > 1e-8]
            factor = f"{math.exp(abs(excess)):.3g}" if abs(excess) < 600 else "more than 1e260"
            yield (
                model.active[number],
                (
                    f"the cycle {', '.join([*others, pair.name])} breaks detailed balance by a factor "
                    f"of {factor}, and counts towards no TOF"
                ),
            )

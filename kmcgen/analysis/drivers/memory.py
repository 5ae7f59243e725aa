"""The TOF's correlation time along a ladder. A rung that is short against it cannot measure it itself."""

from kmcgen.analysis.drivers.reading import Reading
from kmcgen.analysis.results import Verdict
from kmcgen.analysis.sampling.stationarity import Trouble

_TO_LEAVE = 20  # correlation times; a rung that is shorter may not have left the one below it
_TO_MEASURE = 100  # a rung that is so long would have seen that time, had it stayed


def _memory(rungs: list[Reading]) -> tuple[float, int]:
    """In seconds, with the number of rungs up to the one that showed it."""
    memory, count = 0.0, 0
    for number, rung in enumerate(rungs, 1):
        if not rung.trouble and (rung.memory > memory or rung.seconds >= _TO_MEASURE * memory):
            memory, count = rung.memory, number
    return memory, count


def too_short(rung: Reading, lower: list[Reading]) -> Trouble | None:
    memory, _ = _memory(lower)
    if rung.seconds >= _TO_LEAVE * memory:
        return None
    note = (
        f"the TOF remembers its past for {memory:.1e} s, too long for the least slowed run to show its bias"
    )
    return Trouble(Verdict.NOT_STATIONARY, note)


def witnesses(rungs: list[Reading]) -> list[Reading]:
    """Those that could show a shorter memory if they grew. Seconds cost less there than higher up."""
    return rungs[_memory(rungs)[1] :]

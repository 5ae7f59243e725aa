"""A transient in a few words and rows, for the terminal and for the report."""

from collections.abc import Iterator, Mapping, Sequence

from kmcgen.analysis.results import ranked_names, stands_out
from kmcgen.analysis.transient_result import TransientResult
from kmcgen.errors import listed

PEAK_HEADINGS = ("TOF", "peak at T / K", "shift in K for each eV")
_MOST_SHIFTS = 3


def peak_rows(runs: Sequence[tuple[Mapping[str, float], TransientResult]]) -> list[list[str]]:
    """With its headings first; or no row at all. The varied values come before `PEAK_HEADINGS`."""
    has_shifts = any(peak.shifts for _, run in runs for own in run.peaks.values() for peak in own)
    rows = []
    for values, run in runs:
        for tof, peak in ((tof, peak) for tof, own in run.peaks.items() for peak in own):
            names = [name for name in ranked_names(peak.shifts) if stands_out(peak.shifts[name])]
            shifts = ", ".join(f"{name} {peak.shifts[name]}" for name in names[:_MOST_SHIFTS])
            rows.append(
                [*(f"{v:g}" for v in values.values()), tof, str(peak.temperature), *[shifts] * has_shifts]
            )
    return [[*runs[0][0], *PEAK_HEADINGS[: 2 + has_shifts]], *rows] if rows else []


def how_it_was_found(result: TransientResult) -> Iterator[str]:
    """In sentences."""
    if not result.replicas:
        yield "These are the rate equations of a well-mixed surface."
        return
    yield f"Means of {result.replicas} replicas, in {result.kmc_steps:.3g} kMC steps."
    if result.rate_error:
        yield (
            f"Changing rates were within {100 * result.rate_error:g}% of their true values at every instant."
        )
    if (slowing := result.acceleration) and slowing.factors:
        yield (
            f"Fast steps were slowed to {slowing.separations[-1]:g} events for each slow one: "
            f"{listed(list(slowing.factors))}. The errors allow for that."
        )

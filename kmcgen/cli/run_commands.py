"""Commands for one set of conditions."""

from typing import Annotated, Any

from typer import Option

import kmcgen
from kmcgen.analysis.accuracy import Accuracy
from kmcgen.cli import options as o
from kmcgen.study.options import Execution, Start, Terms


@o.taking(Start, Terms, "spatial", "seed", "accelerate", "bias_bound", "workers", "wall", "output")
def run(
    steps: Annotated[str, Option(metavar="N", help="kMC steps to average over.")] = "1e7",
    relax: Annotated[
        str | None,
        Option(
            metavar="N",
            help="kMC steps to discard first; by default as many as --steps. 0 skips the test for drift.",
        ),
    ] = None,
    max_steps: Annotated[
        str | None, Option(metavar="N", help="The most kMC steps for the slowed runs of a stiff model.")
    ] = None,
    as_json: o.Json = False,
    everything: o.Everything = False,
    **options: Any,
) -> None:
    """Turnover frequencies (TOF) and coverages, from one trajectory of a fixed length."""
    from kmcgen.cli.terminal import show_outcome, show_run

    options |= {"steps": steps, "relax": relax, "max_steps": max_steps}
    show_outcome(
        lambda: kmcgen.run(progress=True, **options), lambda result: show_run(result, as_json, everything)
    )


@o.taking(Start, Terms, "spatial", Accuracy, "seed", Execution, "output")
def sensitivity(as_json: o.Json = False, everything: o.Everything = False, **options: Any) -> None:
    """Which step controls the rate? The steady-state TOF and all its sensitivities, with errors.

    The degree of rate sensitivity (DRS) of a step is d ln TOF / d ln k. The degree of rate control
    (DRC) is the DRS of a step plus that of its reverse.
    """
    from kmcgen.cli.terminal import show_outcome, show_sensitivity

    show_outcome(
        lambda: kmcgen.sensitivity(progress=True, **options),
        lambda result: show_sensitivity(result, as_json, everything),
    )


@o.taking(Start, Terms, "spatial", "tof", "_seed", "_workers")
def exact(
    size: Annotated[str | None, Option(metavar="NxM", help="A tiny lattice, such as 2x2.")] = None,
    as_json: o.Json = False,
    everything: o.Everything = False,
    **options: Any,
) -> None:
    """The results of 'sensitivity' without noise, from the master equation of a tiny lattice."""
    from kmcgen.cli.terminal import show_sensitivity

    show_sensitivity(kmcgen.exact(size=size, **options), as_json, everything)


@o.taking(Start, Terms, "tof", "_seed", "_workers")
def meanfield(
    size: Annotated[str | None, Option(metavar="NxM", help="It only scales Zacros seeds.")] = None,
    as_json: o.Json = False,
    everything: o.Everything = False,
    **options: Any,
) -> None:
    """The results of 'sensitivity' from mean-field rate equations, in seconds."""
    from kmcgen.cli.terminal import show_sensitivity

    show_sensitivity(kmcgen.meanfield(size=size, **options), as_json, everything)

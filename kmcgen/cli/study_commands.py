"""Commands over many conditions or times, and the report of their files."""

from typing import Annotated, Any

from typer import Argument, Option

import kmcgen
from kmcgen.analysis.accuracy import Accuracy
from kmcgen.cli import options as o
from kmcgen.study.options import Execution, Start, Terms


@o.taking(Start, Terms, "spatial", Accuracy, "seed", Execution)
def sweep(
    vary: Annotated[
        list[str],
        Option(
            metavar="NAME=VALUES",
            help="Values as lin:0:1:11, log:0.05:50:16 or 1,2,5. Repeat it for a grid. "
            "size=8,16 varies the lattice.",
        ),
    ],
    output: Annotated[
        str, Option("--output", "-o", metavar="FILE.nc", help="The same command again resumes this file.")
    ],
    no_sensitivities: Annotated[
        bool, Option("--no-sensitivities", help="TOFs and coverages alone, the TOFs to a tenth of --tol.")
    ] = False,
    meanfield: Annotated[bool, Option("--meanfield", help="Add the results of the rate equations.")] = False,
    as_json: o.Json = False,
    everything: o.Everything = False,
    **options: Any,
) -> None:
    """Repeat 'sensitivity' over a range of parameter values. A killed sweep loses nothing."""
    from kmcgen.cli.terminal import show_outcome, show_sweep

    options |= {"vary": vary, "output": output, "sensitivities": not no_sensitivities, "meanfield": meanfield}
    show_outcome(
        lambda: kmcgen.sweep(progress=True, **options),
        lambda dataset: show_sweep(dataset, output, as_json, everything),
    )


@o.taking("output", Start, "per", Accuracy, "seed", Execution)
def uncertainty(
    sigma: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=X",
            help="The standard error of a parameter, or of a pattern such as 'E_*'. May be repeated.",
        ),
    ] = None,
    covariance: Annotated[
        str | None, Option(metavar="FILE.csv", help="A covariance matrix, headed by the parameters' names.")
    ] = None,
    samples: Annotated[str, Option(metavar="N", help="Draws; best a power of two.")] = "64",
    meanfield: Annotated[bool, Option("--meanfield", help="Solve rate equations in place of kMC.")] = False,
    as_json: o.Json = False,
    **options: Any,
) -> None:
    """Does the conclusion survive the errors of the energies, and which are worth computing better?"""
    from kmcgen.cli.terminal import show_outcome, show_uncertainty

    options |= {"sigma": sigma, "covariance": covariance, "samples": samples, "meanfield": meanfield}
    show_outcome(
        lambda: kmcgen.uncertainty(progress=True, **options), lambda result: show_uncertainty(result, as_json)
    )


@o.taking(Start, "per", "max_steps", "accelerate", "seed", Execution, "output")
def transient(
    time: Annotated[
        str | None,
        Option(
            metavar="SECONDS",
            help="How long to run, as in 100 or 200/b; for a Zacros model, by default its max_time.",
        ),
    ] = None,
    program: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUES",
            help="A parameter against the time t: T=300+5*t, 'p=pulse(1,0.5)', 'U=triangle(0.4,0,0.05)' or "
            "T=table.csv. May be repeated.",
        ),
    ] = None,
    points: Annotated[str, Option(metavar="N", help="Equal intervals to report.")] = "100",
    replicas: Annotated[str, Option(metavar="N", help="Independent trajectories to average over.")] = "16",
    tof: Annotated[str | None, Option(metavar="STEP", help="Also report this step's rate as a TOF.")] = None,
    rate_error: Annotated[
        str, Option(metavar="X", help="The most by which a changing rate may be off at any instant.")
    ] = "0.02",
    sensitivities: Annotated[
        bool,
        Option("--sensitivities", help="Also find which step and which energy shape each part of a curve."),
    ] = False,
    only: Annotated[
        list[str] | None,
        Option(
            metavar="NAMES", help="Find sensitivities only for these steps and parameters, as in 'E_*,des'."
        ),
    ] = None,
    tol: Annotated[
        str | None,
        Option(
            metavar="X", help="Go on until the errors of the slopes are this share of the largest; 0.025."
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUES",
            help="A series over a parameter, a coverage such as CO@top=0.1,0.5, size, or a name in "
            "--program.",
        ),
    ] = None,
    meanfield: Annotated[
        bool,
        Option(
            "--meanfield", help="Solve rate equations in place of kMC. One -o file keeps both, side by side."
        ),
    ] = False,
    bias_bound: Annotated[
        str | None,
        Option(metavar="X", help="The bias that slowing may leave, as a share of each curve; 0.015."),
    ] = None,
    as_json: o.Json = False,
    **options: Any,
) -> None:
    """TOFs and coverages against time, as in a TPD or a voltammogram. 'report' draws its -o file."""
    from kmcgen.cli.terminal import show_outcome
    from kmcgen.cli.transient_terminal import show_transient

    options |= {"time": time, "program": program, "points": points, "replicas": replicas, "tof": tof}
    options |= {
        "sensitivities": sensitivities,
        "only": only,
        "tol": tol,
        "vary": vary,
        "meanfield": meanfield,
    }
    show_outcome(
        lambda: kmcgen.transient(rate_error=rate_error, bias_bound=bias_bound, progress=True, **options),
        lambda result: show_transient(result, as_json),
    )


def report(
    results: Annotated[str, Argument(metavar="FILE.nc", help="From sweep or transient, or from -o.")],
    output: Annotated[
        str | None,
        Option("--output", "-o", metavar="DIR", help="The folder to write; FILE_report by default."),
    ] = None,
    at: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="The point to show in detail; by default the middle one."),
    ] = None,
    minus: Annotated[
        str | None, Option(metavar="OTHER.nc", help="Also draw the TOFs less those of a second sweep.")
    ] = None,
    as_json: o.Json = False,
) -> None:
    """Figures (PNG and PDF), tables (CSV and JSON) and one self-contained HTML page."""
    from kmcgen.tables.values import number

    point = {name: number(value) for name, value in o.assignments("--at", at).items()}
    page = kmcgen.report(results, output, at=point, minus=minus)
    if as_json:
        o.print_json({"page": str(page), "files": sorted(map(str, page.parent.iterdir()))})
    else:
        print(f"wrote {page}")

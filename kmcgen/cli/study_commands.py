"""Commands over many conditions or times, and the report of their files."""

from typing import Annotated

from typer import Argument, Option

import kmcgen
from kmcgen.cli import options as o
from kmcgen.errors import KmcgenError


def sweep(
    model: o.ModelName,
    vary: Annotated[
        list[str],
        Option(
            metavar="NAME=VALUES",
            help="Values as lin:0:1:11, log:0.05:50:16 or 1,2,5. Repeat it for a grid.",
        ),
    ],
    output: Annotated[
        str, Option("--output", "-o", metavar="FILE.nc", help="The same command again resumes this file.")
    ],
    no_sensitivities: Annotated[
        bool, Option("--no-sensitivities", help="TOFs and coverages alone, the TOFs to a tenth of --tol.")
    ] = False,
    meanfield: Annotated[bool, Option("--meanfield", help="Add the results of the rate equations.")] = False,
    size: o.Size = None,
    settings: o.Set = None,
    start: o.Start = None,
    cover: o.Cover = None,
    tof: o.Tof = None,
    tol: o.Tol = "0.1",
    max_steps: o.MaxSteps = "5e9",
    method: o.Method = "auto",
    accelerate: o.Accelerate = False,
    no_accelerate: o.NoAccelerate = False,
    bias_bound: o.BiasBound = "0.01",
    seed: o.Seed = "1",
    replicas: o.Replicas = "4",
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    as_json: o.Json = False,
    include_disabled: o.IncludeDisabled = False,
    gas_table: o.GasTable = None,
) -> None:
    """Repeat 'sensitivity' over a range of parameter values. A killed sweep loses nothing."""
    from kmcgen.cli.terminal import show_sweep

    dataset = kmcgen.sweep(
        o.load_model(model, include_disabled, gas_table),
        o.assignments("--vary", vary),
        size,
        o.assignments("--set", settings),
        start=start,
        cover=o.assignments("--cover", cover),
        sensitivities=not no_sensitivities,
        meanfield=meanfield,
        tof=tof,
        method=method,
        accelerate=o.acceleration(accelerate, no_accelerate),
        scheduler=scheduler,
        output=output,
        progress=True,
        **o.numbers(seed=seed, tol=tol, max_steps=max_steps, bias_bound=bias_bound),
        **o.numbers(replicas=replicas, workers=workers),
    )
    if (dataset["verdict"] == "failed").all():
        raise KmcgenError(f"every point failed; the first: {dataset['notes'].values.flat[0]}")
    show_sweep(dataset, output, as_json)


def uncertainty(
    model: o.ModelName,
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
    output: o.Output = None,
    size: o.Size = None,
    settings: o.Set = None,
    start: o.Start = None,
    cover: o.Cover = None,
    tof: o.Tof = None,
    tol: o.Tol = "0.1",
    max_steps: o.MaxSteps = "5e9",
    method: o.Method = "auto",
    accelerate: o.Accelerate = False,
    no_accelerate: o.NoAccelerate = False,
    bias_bound: o.BiasBound = "0.01",
    seed: o.Seed = "1",
    replicas: o.Replicas = "4",
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    as_json: o.Json = False,
    include_disabled: o.IncludeDisabled = False,
    gas_table: o.GasTable = None,
) -> None:
    """Does the conclusion survive the errors of the energies, and which are worth computing better?"""
    from kmcgen.cli.terminal import show_uncertainty

    result = kmcgen.uncertainty(
        o.load_model(model, include_disabled, gas_table),
        size,
        o.assignments("--set", settings),
        sigma=o.assignments("--sigma", sigma),
        covariance=covariance,
        meanfield=meanfield,
        start=start,
        cover=o.assignments("--cover", cover),
        tof=tof,
        method=method,
        accelerate=o.acceleration(accelerate, no_accelerate),
        scheduler=scheduler,
        output=output,
        progress=True,
        **o.numbers(samples=samples, seed=seed, tol=tol, max_steps=max_steps, bias_bound=bias_bound),
        **o.numbers(replicas=replicas, workers=workers),
    )
    show_uncertainty(result, as_json)


def transient(
    model: o.ModelName,
    time: Annotated[
        str | None,
        Option(metavar="SECONDS", help="How long to run; for a Zacros model, by default its max_time."),
    ] = None,
    program: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUES",
            help="A parameter against the time t: T=300+5*t, 'p=1+sin(t)', 'p=pulse(1,0.5)' or T=table.csv. "
            "May be repeated.",
        ),
    ] = None,
    points: Annotated[str, Option(metavar="N", help="Equal intervals to report.")] = "100",
    replicas: Annotated[str, Option(metavar="N", help="Independent trajectories to average over.")] = "16",
    size: o.Size = None,
    settings: o.Set = None,
    start: o.Start = None,
    cover: o.Cover = None,
    tof: Annotated[str | None, Option(metavar="STEP", help="Also report this step's rate as a TOF.")] = None,
    rate_error: Annotated[
        str, Option(metavar="X", help="The most by which a changing rate may be off at any instant.")
    ] = "0.02",
    max_steps: o.MaxSteps = "5e9",
    seed: o.Seed = "1",
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    output: o.Output = None,
    as_json: o.Json = False,
    include_disabled: o.IncludeDisabled = False,
    gas_table: o.GasTable = None,
) -> None:
    """TOFs and coverages against time, as in a TPD or pulse experiment. 'report' draws its -o file."""
    from kmcgen.cli.terminal import show_transient

    result = kmcgen.transient(
        o.load_model(model, include_disabled, gas_table),
        size,
        o.assignments("--set", settings),
        program=o.assignments("--program", program),
        tof=tof,
        start=start,
        cover=o.assignments("--cover", cover),
        scheduler=scheduler,
        output=output,
        progress=True,
        **o.numbers(time=time, points=points, replicas=replicas, rate_error=rate_error),
        **o.numbers(seed=seed, max_steps=max_steps, workers=workers),
    )
    show_transient(result, as_json)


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
    as_json: o.Json = False,
) -> None:
    """Figures (PNG and PDF), tables (CSV and JSON) and one self-contained HTML page."""
    from kmcgen.tables.values import number

    point = {name: number(value) for name, value in o.assignments("--at", at).items()}
    page = kmcgen.report(results, output, at=point)
    if as_json:
        o.print_json({"page": str(page), "files": sorted(map(str, page.parent.iterdir()))})
    else:
        print(f"wrote {page}")

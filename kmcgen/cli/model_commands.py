"""Commands that read or write models, and run nothing."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from kmcgen.cli import options as o
from kmcgen.errors import KmcgenError, warn
from kmcgen.study.options import Start

if TYPE_CHECKING:
    from kmcgen.model.core import Model
    from kmcgen.runtime.conditions import Conditions


def _conditions(model: "Model", size: str | None, parameters: dict[str, str], **changes: Any) -> "Conditions":
    from kmcgen.study.starting import conditions_from

    return conditions_from(model, size, parameters, Start(**changes))


def models(as_json: o.Json = False) -> None:
    """List the bundled models, which any command takes by name."""
    from kmcgen.cli.table import print_table
    from kmcgen.formats.model_files import bundled_models, load
    from kmcgen.model.steps import steps

    listing = {
        name: {
            "species": list(model.species_names),
            "sites": list(model.site_labels),
            "steps": len(steps(model)),
            "path": str(path),
        }
        for name, path in bundled_models().items()
        for model in [load(path)]
    }
    if as_json:
        o.print_json({"models": listing})
        return
    columns = ("species", "sites", "steps")
    rows = [
        [name, *(" ".join(v) if isinstance(v, list) else str(v) for v in map(entry.get, columns))]
        for name, entry in listing.items()
    ]
    print_table(("model", *columns), rows)


@o.taking(Start, "_workers")
def check(
    seed: Annotated[str | None, Option(metavar="N", help="Scatters the initial coverage.")] = None,
    as_json: o.Json = False,
    **options: Any,
) -> None:
    """Find the faults of a model, and list its steps, rates and sticking coefficients. Needs no compiler."""
    from kmcgen.cli.sticking_table import print_sticking
    from kmcgen.cli.terminal import print_steps
    from kmcgen.common.like_warnings import condensed
    from kmcgen.model.lint import lint
    from kmcgen.model.lowering import base_rates, recount
    from kmcgen.model.pairs import pairs
    from kmcgen.model.steps import step_names, steps
    from kmcgen.model.sticking import excess_sticking, sticking_coefficients
    from kmcgen.model.written_temperature import temperature_notes
    from kmcgen.runtime.seeding import initial_occupants

    conditions = _conditions(**options)
    loaded, occupants = (
        conditions.model,
        initial_occupants(conditions, None, int(1 if seed is None else seed), (0,)),
    )
    start = recount(conditions.rates, conditions.size, occupants)
    sticking = sticking_coefficients(conditions.rates, conditions.size)
    remarks = [*lint(conditions.rates, conditions.size), *excess_sticking(sticking)]
    remarks = condensed([*remarks, *temperature_notes(conditions.rates)])
    for remark in remarks:
        warn(remark)
    if not as_json:
        print_steps(conditions, start)
        print_sticking(sticking)
        return
    o.print_json(
        {
            "rates": base_rates(conditions.rates, conditions.size),
            "steps": {s.name: [loaded.active[n].name for n in s.processes] for s in steps(loaded)},
            "pairs": {p.name: [step_names(loaded)[n] for n in p.steps] for p in pairs(loaded)},
            "parameters": conditions.rates.parameters(),
            "kernel": conditions.kernel,
            "start": {
                "energy": start.energy(),
                "step_rates": dict(zip(step_names(loaded), start.step_rates().tolist(), strict=True)),
            },
            "sticking": {step: own.coefficient for step, own in sticking.items()},
            "warnings": remarks,
        }
    )


@o.taking(Start, "seed", "_workers")
def export(
    output: Annotated[str, Option("--output", "-o", metavar="DIR", help="The folder to write.")],
    as_json: o.Json = False,
    **options: Any,
) -> None:
    """Write a model's Fortran, with a meson.build and a program that runs without Python."""
    from kmcgen.runtime.export import export_sources

    seed = options.pop("seed")
    export_sources(_conditions(**options), seed, output)
    _wrote(output, as_json, "; in it, run: meson setup build && meson compile -C build && build/kmc_run")


def convert(
    model: Annotated[str, Argument(metavar="MODEL", help="A model, or a result file (.nc).")],
    output: Annotated[
        str, Argument(metavar="OUT", help="A .xml or .ini file, or a folder; for results, .csv or .json.")
    ],
    format: Annotated[
        str | None, Option(metavar="NAME", help="zacros, for a folder of its input files.")
    ] = None,
    cfd: Annotated[
        list[str] | None,
        Option(
            metavar="STEP",
            help="Write the doubled model for coupled finite differences of this step. "
            "Repeat it to perturb a step and its reverse together.",
        ),
    ] = None,
    settings: o.Set = None,
    as_json: o.Json = False,
    include_disabled: o.IncludeDisabled = False,
    gas_table: o.GasTable = None,
    size: o.Size = None,
    start: o.Start = None,
    cover: o.Cover = None,
    scale: o.Scale = None,
    seed: Annotated[
        str | None, Option(metavar="N", help="For the scattered surface of a Zacros folder.")
    ] = None,
    _workers: o.IdleWorkers = None,
) -> None:
    """Write a model as kmos XML or INI or as a Zacros folder, or a result file as CSV or JSON."""

    import kmcgen
    from kmcgen.common.arguments import whole_number
    from kmcgen.compiler.doubling import doubled, written_out
    from kmcgen.model.lowering import network_of
    from kmcgen.model.steps import step_names
    from kmcgen.study.saving import changed_model

    if model.lower().endswith(".nc"):
        given = {
            "cfd": cfd,
            "format": format,
            "start": start,
            "cover": cover,
            "scale": scale,
            "set": settings,
            "size": size,
            "gas-table": gas_table,
            "include-disabled": include_disabled,
        }
        for flag in filter(given.get, given):
            raise KmcgenError(f"--{flag} is for models, and this is a result file")
        if seed not in (None, "1"):
            warn("--seed has no effect on a result file")
        kmcgen.export_results(kmcgen.open_results(model), output)
        _wrote(output, as_json)
        return
    loaded = o.load_model(model, include_disabled, gas_table)
    parameters = o.assignments("--set", settings)
    changes = Start(start, o.assignments("--cover", cover), o.assignments("--scale", scale))
    number = whole_number("--seed", 1 if seed is None else seed)
    if cfd:
        loaded = changed_model(loaded, size, parameters, changes)
        if loaded.initial_coverage and network_of(loaded).walls:
            raise KmcgenError(
                "a doubled model would scatter its start with forbidden patterns; leave out the coverage"
            )
        names = [n for item in cfd for n in ([item] if item in step_names(loaded) else item.split(","))]
        kmcgen.save(written_out(doubled(loaded, names)), output, format=format, seed=number)
    else:
        kmcgen.save(
            loaded, output, format=format, size=size, parameters=parameters, seed=number, **vars(changes)
        )
    _wrote(output, as_json)


def _wrote(path: str, as_json: bool, more: str = "") -> None:
    if as_json:
        o.print_json({"output": path})
    else:
        print(f"wrote {path}{more}")

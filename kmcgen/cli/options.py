"""The options that commands share. Numbers arrive as text, so that 1e7 is a count."""

import inspect
import json
from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from kmcgen.analysis.accuracy import Accuracy
from kmcgen.common.arguments import split_assignments
from kmcgen.errors import KmcgenError, excerpt, warn

if TYPE_CHECKING:
    from kmcgen.model.core import Model


def _option(*names: str, metavar: str, help: str) -> Any:
    return Option(*names, metavar=metavar, help=help)


def _idle(flag: str, reason: str) -> Any:
    def say(value: str | None) -> None:
        if value not in (None, "1"):
            warn(f"{flag} has no effect, since this command {reason}")

    return Option(flag, hidden=True, callback=say)


ModelName = Annotated[
    str,
    Argument(
        metavar="MODEL", help="An .xml, .ini or .py file, a Zacros folder, or a name from 'kmcgen models'."
    ),
]
Size = Annotated[
    str | None,
    _option(
        metavar="NxM", help="Unit cells, such as 20x20. By default the model's own size, else 20 each way."
    ),
]
Set = Annotated[
    list[str] | None,
    _option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a parameter, as in T=500, E_CO=E_CO+0.1 or 'E_*_pair=0'. May be repeated.",
    ),
]
Seed = Annotated[str, _option(metavar="N", help="One seed gives one result.")]
Workers = Annotated[
    str | None,
    _option(metavar="N", help="Processes to use; all cores by default. It never changes a number."),
]
# Shared options are accepted everywhere, so that scripts can pass one set to every command.
IdleSeed = Annotated[str | None, _idle("--seed", "draws no random numbers")]
IdleWorkers = Annotated[str | None, _idle("--workers", "uses one core")]
Json = Annotated[bool, Option("--json", help="Print one JSON document, and nothing else, on stdout.")]
IncludeDisabled = Annotated[
    bool, Option("--include-disabled", help='Also run processes marked enabled="False", as kmos does.')
]
GasTable = Annotated[
    str | None, _option(metavar="FILE.csv", help="G(T) of your own gases, for mu_<gas>: gas,T_K,G_eV.")
]
Output = Annotated[
    str | None,
    _option(
        "--output",
        "-o",
        metavar="FILE",
        help="Save the results as .nc, .csv or .json. The same command resumes, unless it is a plain run.",
    ),
]
Tof = Annotated[
    str | None,
    _option(
        metavar="NAME",
        help="The TOF to analyse, by default the first or a product; or a step, for its rate.",
    ),
]
Tol = Annotated[
    str,
    _option(metavar="X", help="Go on until every DRS and DRC has an error of at most X * max(1, |value|)."),
]
MaxSteps = Annotated[
    str | None,
    _option(
        metavar="N",
        help="Give up after this many kMC steps, all replicas and stages together. By default 5e9; "
        "a sweep gives fewer to a stiff model whose steps are costly.",
    ),
]
Method = Annotated[
    str,
    _option(
        metavar="NAME",
        help="auto: regression on one run, and differences where cheaper. differences: independent runs "
        "at changed rates. paper: bounds, response function (irf), then coupled "
        "finite differences (cfd).",
    ),
]
Accelerate = Annotated[
    bool,
    Option(
        "--accelerate",
        help="Slow fast, equilibrated steps from the start, and not only once the model is seen to be stiff.",
    ),
]
NoAccelerate = Annotated[bool, Option("--no-accelerate", help="Slow nothing, however stiff the model is.")]
BiasBound = Annotated[
    str | None,
    _option(
        metavar="X",
        help="The unknown bias that slowing may leave, as a share of the TOF. By default --tol/5.",
    ),
]
Replicas = Annotated[
    str, _option(metavar="N", help="Independent trajectories; as many cores can work on one point.")
]
Start = Annotated[
    str | None,
    _option(metavar="FILE", help="Start from the surface of a checkpoint, or of a Zacros state_input.dat."),
]
Cover = Annotated[
    list[str] | None,
    _option(metavar="SPECIES@SITE=X", help="Start with this coverage, scattered at random. May be repeated."),
]
Scale = Annotated[
    list[str] | None,
    _option(
        metavar="STEP=FACTOR",
        help="Multiply steps such as 'hop*', each with its reverse; 0 takes them out. May be repeated.",
    ),
]
Electrons = Annotated[
    list[str] | None,
    _option(metavar="STEP=N", help="A step takes up N electrons, which gives the current. May be repeated."),
]
Group = Annotated[
    list[str] | None,
    _option(
        metavar="NAME=STEPS",
        help="Read steps such as 'hop*' as one, with their summed DRC and net rate. May be repeated.",
    ),
]
Products = Annotated[
    list[str] | None,
    _option(metavar="A,B", help="The TOFs that selectivities are among; by default all that are made."),
]
Per = Annotated[str, _option(metavar="UNIT", help="Give TOFs and the rates of steps per cell, site or nm2.")]
Spatial = Annotated[
    bool, Option("--spatial", help="Also find what each site holds and does, and the pair correlations.")
]
Everything = Annotated[bool, Option("--all", help="Print all coverages, rates and DRS after the finding.")]
Scheduler = Annotated[str | None, _option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Wall = Annotated[
    str | None, _option(metavar="SECONDS", help="Stop after this long, with what is known by then.")
]


def _groups(items: list[str] | None) -> dict[str, list[str]]:
    """A name that comes again gains the further steps."""
    groups: dict[str, list[str]] = {}
    for item in items or ():
        for name, patterns in assignments("--group", [item]).items():
            groups.setdefault(name, []).extend(map(str.strip, patterns.split(",")))
    return groups


def assignments(flag: str, items: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items or ():
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value:
            raise KmcgenError(f"{flag} {excerpt(item)} must look like NAME=VALUE, with no spaces")
        if len(parts := split_assignments(item.strip())) > 1:
            spelling = " ".join(f"{flag} {part}" for part in parts)
            raise KmcgenError(f"{flag} takes one parameter; write {excerpt(spelling)[1:-1]}")
        if name in pairs and flag == "--vary":
            raise KmcgenError(f"{flag} names {name} twice; give all its values in one list")
        if pairs.get(name, value) != value:
            warn(f"{flag} names {name} twice; the last value, {value}, is used")
        pairs.pop(name, None)  # so that it also comes last
        pairs[name] = value
    return pairs


# By the name of the Python argument.
_SHARED = {
    "model": ModelName, "size": Size, "parameters": Set, "seed": Seed, "output": Output, "as_json": Json,
    "include_disabled": IncludeDisabled, "gas_table": GasTable, "start": Start, "cover": Cover, "tof": Tof,
    "tol": Tol, "max_steps": MaxSteps, "method": Method, "accelerate": Accelerate,
    "no_accelerate": NoAccelerate, "bias_bound": BiasBound, "replicas": Replicas, "workers": Workers,
    "scheduler": Scheduler, "scale": Scale, "wall": Wall, "_seed": IdleSeed, "_workers": IdleWorkers,
    "group": Group, "products": Products, "per": Per, "spatial": Spatial, "electrons": Electrons,
}  # fmt: skip
_DEFAULTS = {"seed": 1, "per": "cell", "model": inspect.Parameter.empty} | vars(Accuracy())
_POSITIVE = ("tol", "bias_bound", "rate_error", "wall")
_WHOLE = ("seed", "max_steps", "replicas", "workers", "steps", "relax", "samples", "points")
_ASSIGNED = {"parameters": "--set"} | {
    name: f"--{name}" for name in ("cover", "scale", "electrons", "vary", "sigma", "program")
}


def _default(name: str) -> Any:
    """As one would type it."""
    default = _DEFAULTS.get(name)
    if _SHARED[name].__origin__ is bool:  # type: ignore[attr-defined]
        return False
    return f"{default:g}".replace("e+0", "e") if isinstance(default, int | float) else default


def _as_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """From the text of the options to what the Python function takes."""
    from kmcgen.common.arguments import positive_number, whole_number

    options["model"] = load_model(*map(options.pop, ("model", "include_disabled", "gas_table")))
    if options.pop("no_accelerate", False):
        if options["accelerate"]:
            raise KmcgenError("--accelerate and --no-accelerate contradict each other; keep one")
    elif "accelerate" in options:
        options["accelerate"] = options["accelerate"] or None
    for name, text in options.items():
        if name == "group":
            options[name] = _groups(text)
        elif name in ("products", "only"):
            options[name] = ",".join(text) if text else None
        elif name in _ASSIGNED:
            options[name] = assignments(_ASSIGNED[name], text)
        elif name in _POSITIVE + _WHOLE and text is not None:
            parse = positive_number if name in _POSITIVE else whole_number
            options[name] = parse("--" + name.replace("_", "-"), text)
    return {name: value for name, value in options.items() if not name.startswith("_")}


def taking(*shared: type | str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command a model and shared options: by their names, or all those of a record.

    It is called with its own options and these, all as the Python function of the command takes them.
    """
    names = [
        name for own in shared for name in ([own] if isinstance(own, str) else [f.name for f in fields(own)])
    ]
    names += ["no_accelerate"] * ("accelerate" in names)

    def decorated(command: Callable[..., None]) -> Callable[..., None]:
        def common(*wanted: str) -> dict[str, inspect.Parameter]:
            return {
                name: inspect.Parameter(name, kind, default=_default(name), annotation=_SHARED[name])
                for name in wanted
                if name in _SHARED and name not in own
            }

        kind, written = inspect.Parameter.KEYWORD_ONLY, inspect.signature(command).parameters.values()
        own = {one.name: one.replace(kind=kind) for one in written if one.kind != one.VAR_KEYWORD}
        every = common("model") | own | common("size", "parameters", *names, "include_disabled", "gas_table")

        def call(**options: Any) -> None:
            command(**_as_arguments(options))

        call.__name__, call.__doc__ = command.__name__, command.__doc__
        call.__signature__ = inspect.Signature(list(every.values()))  # type: ignore[attr-defined]
        return call

    return decorated


def load_model(name: str, include_disabled: bool, gas_table: str | None) -> "Model":
    from kmcgen.formats.model_files import load

    return load(name, include_disabled=include_disabled, gas_table=gas_table)


def print_json(document: object) -> None:
    print(json.dumps(document, indent=1, allow_nan=False))

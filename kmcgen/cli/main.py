"""The entry point. Bad input ends here, as a message and exit code 2."""

import io
import logging
import signal
import sys
import warnings
from typing import Annotated

import typer

from kmcgen.cli import doctor, fit_commands, model_commands, run_commands, study_commands
from kmcgen.common.version import __version__
from kmcgen.errors import KmcgenError, KmcgenWarning

BAD_INPUT = 2
_MOST_FAULTS = 200

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)
for command in (
    run_commands.sensitivity,
    run_commands.run,
    study_commands.sweep,
    study_commands.transient,
    study_commands.report,
    run_commands.exact,
    run_commands.meanfield,
    study_commands.uncertainty,
    fit_commands.clusters,
    fit_commands.fit,
    model_commands.check,
    model_commands.models,
    model_commands.convert,
    model_commands.export,
    doctor.doctor,
):
    app.command(short_help=str(command.__doc__).partition("\n")[0])(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"kmcgen {__version__}")
        raise typer.Exit


@app.callback()
def kmcgen(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Lattice kinetic Monte Carlo that tells which step controls the rate.

    Start with: kmcgen sensitivity ruo2_600K --set p_CO=1
    """


def main() -> None:
    said: set[str] = set()
    signals: list[int] = []

    def show_warning(message: Warning | str, *_details: object, **_more: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    def end_as_ctrl_c(number: int, _frame: object) -> None:
        signals.append(number)
        raise KeyboardInterrupt

    warnings.showwarning = show_warning
    warnings.simplefilter("always", KmcgenWarning)
    logging.disable()  # Dask logs tracebacks of its own, for errors that end here as a message
    signal.signal(signal.SIGTERM, end_as_ctrl_c)  # it is how a batch system ends a job
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        app(prog_name="kmcgen")
    except SystemExit as end:
        sys.exit(128 + signals[0] if signals else end.code)
    except KmcgenError as error:
        first, *rest = str(error).split("\n")
        more = [f"... and {len(rest) - _MOST_FAULTS} more"] * (len(rest) > _MOST_FAULTS)
        print("\n".join([f"error: {first}", *rest[:_MOST_FAULTS], *more]), file=sys.stderr)
        sys.exit(BAD_INPUT)
    except MemoryError:
        print("error: out of memory; use a smaller lattice, or fewer workers", file=sys.stderr)
        sys.exit(BAD_INPUT)

"""The files of a fit: the fitted model, and beside it the covariance and the figures."""

import csv
import io
import os
from collections.abc import Sequence
from pathlib import Path

from kmcgen.common.safe_writing import PathLike, require_writable, write_keeping_foreign
from kmcgen.errors import KmcgenError
from kmcgen.fitting.results import ClusterFit, ParameterFit
from kmcgen.formats.model_files import write_model


def check_fit_output(output: PathLike | None, priors: Sequence[object] = ()) -> None:
    """Before any work is spent. `priors` may be files."""
    if output is not None:
        if Path(output).suffix.lower() != ".xml":
            raise KmcgenError(f"cannot write the fitted model to {output}: the name must end in .xml")
        require_writable(output)
        written = {Path(output).resolve(), covariance_file(output).resolve()}
        for own in priors:
            if isinstance(own, str | os.PathLike) and Path(own).resolve() in written:
                raise KmcgenError(
                    f"the result would replace {own}, which holds the prior; give -o another name"
                )


def covariance_file(output: PathLike) -> Path:
    return Path(output).with_suffix(".covariance.csv")


def write_fit(result: ClusterFit | ParameterFit, output: PathLike | None) -> None:
    if output is None:
        return
    from kmcgen.study.figures.fits import save_figures

    write_model(result.model, output)
    names, text = list(result.terms if isinstance(result, ClusterFit) else result.parameters), io.StringIO()
    rows = ([name, *row] for name, row in zip(names, result.covariance, strict=True))
    csv.writer(text, lineterminator="\n").writerows([["", *names], *rows])
    write_keeping_foreign(covariance_file(output), text.getvalue())
    save_figures(result, Path(output))

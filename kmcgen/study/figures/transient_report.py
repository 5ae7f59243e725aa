"""The report of a transient: its figures, a movie, and an ASE trajectory."""

import base64
import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from kmcgen.analysis.transient_result import TransientResult
from kmcgen.common.like_warnings import condensed
from kmcgen.common.safe_writing import make_folder, write_keeping_foreign
from kmcgen.study.figures.atoms import trajectory
from kmcgen.study.figures.courses import adsorbate_colours
from kmcgen.study.figures.pages import write_figures, write_page, write_results
from kmcgen.study.figures.scene import Scene
from kmcgen.study.figures.substrate import EDGE
from kmcgen.study.figures.views import Key, outline, views
from kmcgen.study.storage.dataset import settings_of
from kmcgen.study.storage.summary import label_of
from kmcgen.study.storage.transient_summary import how_it_was_found, peak_rows
from kmcgen.study.storage.transients import recalled_transient


def _movie(result: TransientResult, colours: Mapping[str, str]) -> dict[str, object]:
    film, key = result.film, Key.of(result.film, colours)
    captions = []
    for time in film.times.tolist():
        values = {name: own[result.times.index(time)] for name, own in result.programmes.items() if time}
        captions.append(
            ", ".join([f"t = {time:.4g} s", *(f"{name} = {v:.4g}" for name, v in values.items())])
        )
    return {
        "captions": captions,
        "colours": list(key.colours.items()),
        "edge": EDGE,
        "shapes": [(name, outline(n).round(3).tolist()) for n, name in enumerate(key.shapes)],
        "frames": [
            base64.b64encode((frame + 1).astype(np.uint8).tobytes()).decode() for frame in key.colour_of
        ],
        "views": [
            {
                "title": view.title,
                "sites": view.sites.tolist(),
                "shapes": key.shape_of[view.sites].tolist(),
                "dots": np.column_stack([view.points, view.radii]).round(3).tolist(),
            }
            for view in views(film)
        ],
    }


def _write_film(result: TransientResult, run: xr.Dataset, target: Path) -> None:
    import ase.io

    frames = io.StringIO()
    ase.io.write(frames, trajectory(result.film), format="extxyz")
    write_keeping_foreign(target / "trajectory.extxyz", frames.getvalue())
    write_page(
        target / "movie.html", "movie", attributes=run.attrs, movie=_movie(result, adsorbate_colours(run))
    )


def transient_report(scene: Scene, target: Path) -> Path:
    dataset, result = scene.dataset, recalled_transient(scene.run)
    runs = [(values, recalled_transient(run)) for values, run in scene.runs]
    make_folder(target)
    figures = write_figures(scene, target)
    write_results(dataset, target)
    if len(result.film.times):
        _write_film(result, scene.run, target)
    notes = (
        f"at {label_of(values, scene.units)}: " * bool(values) + note
        for values, run in runs
        for note in run.notes
    )
    return write_page(
        target / "report.html",
        "transient",
        attributes=scene.run.attrs,
        settings=settings_of(scene.run),
        result=result,
        runs=len(runs),
        where=scene.where(0),
        method=" ".join(how_it_was_found(result)),
        notes=list(condensed(notes)),
        peaks=peak_rows(runs),
        figures=figures,
        makers=sorted(set(dataset["made_by"].values.ravel())),
    )

"""Writing a report's folder: its figures, its tables, and its HTML pages."""

import base64
import hashlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import jinja2
import xarray as xr
from matplotlib.figure import Figure

from kmcgen.common import resources
from kmcgen.common.safe_writing import write_keeping_foreign
from kmcgen.study.figures import style
from kmcgen.study.figures.catalogue import kinds_of, state_count
from kmcgen.study.figures.images import save_figure
from kmcgen.study.figures.scene import Kind, Scene, Section
from kmcgen.study.storage.tables import export_results

_WIDE = 8.5  # inches; such a figure has a row of the page to itself
_OF_FURTHER_STATES = (Section.FINDING, Section.SURFACE, Section.SENSITIVITIES)


class Picture(NamedTuple):
    name: str
    section: Section
    caption: str
    png: str
    is_wide: bool


def _planned(scene: Scene) -> Iterator[tuple[str, Scene, Kind, str]]:
    """The first subject of a figure has the figure's own name, and each other one is added to it."""
    for number in range(1, state_count(scene) + 1):
        own = scene if number == 1 else scene.in_state(number)
        for kind in (kind for kind in kinds_of(own) if number == 1 or kind.section in _OF_FURTHER_STATES):
            for n, subject in enumerate(name for name, is_shown in kind.subjects(own).items() if is_shown):
                name = kind.name + ("_" + re.sub(r"[^A-Za-z0-9-]+", "_", subject)[:40]) * bool(n)
                yield name + f"_state_{number}" * (number > 1), own, kind, subject


def write_figures(scene: Scene, target: Path) -> list[Picture]:
    pictures: list[Picture] = []
    for name, own, kind, subject in _planned(scene):
        while name.lower() in (picture.name.lower() for picture in pictures):
            name += "_"
        caption = kind.draw(style.own_panel(figure := Figure()), own, subject)
        where = own.where(kind.free)
        caption = f"State {own.state}. " * (own.state > 1) + caption + "." + f" At {where}." * bool(where)
        pictures.append(
            Picture(
                name, kind.section, caption, save_figure(figure, target / name), figure.get_figwidth() > _WIDE
            )
        )
    return pictures


def write_results(dataset: xr.Dataset, target: Path) -> None:
    for name in ("results.csv", "results.json"):
        export_results(dataset, target / name)


def write_page(path: Path, template: str, **values: object) -> Path:
    folder = resources.TEMPLATES / "report"
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(folder), autoescape=True, undefined=jinja2.StrictUndefined
    )
    # The page may run this one script, which it knows by its digest.
    script = (folder / "sorting.js").read_text(encoding="utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = environment.get_template(f"{template}.html.j2")
    write_keeping_foreign(path, page.render(**values, Section=Section, script=script, script_digest=digest))
    return path

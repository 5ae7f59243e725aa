"""The report: figures as PNG and PDF, tables as CSV and JSON, and one HTML page with them all."""

import os
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from kmcgen.analysis.results import NIL, stands_out
from kmcgen.common.safe_writing import PathLike, make_folder
from kmcgen.model.units import per_second
from kmcgen.runtime.statistics import Estimate
from kmcgen.study.figures.catalogue import Results, scene_of
from kmcgen.study.figures.model_tables import reaction_rows
from kmcgen.study.figures.pages import write_figures, write_page, write_results
from kmcgen.study.figures.scene import Scene
from kmcgen.study.figures.shown import ADSORBED
from kmcgen.study.figures.step_table import step_rows
from kmcgen.study.figures.transient_report import transient_report
from kmcgen.study.storage.dataset import SIZE, is_transient, settings_of
from kmcgen.study.storage.draws import is_uncertainty, summarised
from kmcgen.study.storage.findings import finding, finding_of_draws
from kmcgen.study.storage.summary import estimates_of, point_summaries
from kmcgen.study.storage.unsaved import UNKNOWN


def _tables(scene: Scene) -> dict[str, object]:
    """Of the one point that is shown in detail."""

    def rows(variable: str) -> list[tuple[str, Estimate]]:
        found = estimates_of(scene.here, variable).items()
        return sorted(
            ((name, own) for name, own in found if abs(own.value) > 0), key=lambda row: -abs(row[1].value)
        )

    shares = dict(rows("selectivity"))
    types = scene.spatial.by_site_type if scene.spatial else None
    return {
        "steps": step_rows(scene),
        "tofs": [(name, own, shares.get(name)) for name, own in rows("tof")],
        "adsorbates": [row for row in rows(ADSORBED) if row[1].value > NIL],
        "orders": rows("reaction_order"),
        "sensitivities": [
            row for row in rows("sensitivity") if stands_out(row[1]) and abs(row[1].value) > NIL
        ],
        "site_types": [
            (
                name,
                types.coordination[n],
                types.sites[n],
                types.production[scene.tof][n] if scene.tof else None,
            )
            for n, name in enumerate(types.names)
            if types.sites[n]
        ]
        if types
        else [],
    }


def report(
    results: Results,
    folder: PathLike | None = None,
    *,
    at: Mapping[str, float] | None = None,
    minus: Results | None = None,
) -> Path:
    """Write the report into `folder`, by default `<file>_report`, and return the page's path.

    `at` picks the point for the figures that show only one, and for the cut through a grid.
    `minus` is a second sweep over the same values, whose TOFs are taken off in a further figure.
    """
    scene = scene_of(results, at, minus)
    is_file = isinstance(results, str | os.PathLike)
    target = Path(
        folder or (Path(str(results)).with_name(Path(str(results)).stem + "_report") if is_file else "report")
    )
    if is_transient(dataset := scene.dataset):
        return transient_report(scene, target)
    draws, points = summarised(dataset) if is_uncertainty(dataset) else None, point_summaries(dataset)
    make_folder(target)
    figures = write_figures(scene, target)
    write_results(dataset, target)
    rates, size = scene.conditions.rates, scene.conditions.size
    settings, cells = settings_of(dataset), "\N{MULTIPLICATION SIGN}".join(map(str, size)) + " cells"
    if settings.get("seed") == UNKNOWN:
        settings = {key: own for key, own in settings.items() if key in ("size", "set", "group", "products")}
    if scene.varies_size:
        settings["size"] = ", ".join(f"{n:g}" for n in dataset[SIZE].values)
        cells = f"{settings['size']} cells in each direction"
    return write_page(
        target / "report.html",
        "report",
        attributes=dataset.attrs,
        settings=settings,
        kind=settings_of(dataset)["kind"],
        cells=cells,
        unit=per_second(scene.per),
        tof=scene.tof,
        figures=figures,
        finding=finding_of_draws(draws) if draws else finding(dataset, points),
        notes=draws.notes if draws else (),
        points=points,
        verdicts=Counter(point.verdict for point in points).most_common(),
        tables={} if draws else _tables(scene),
        reactions=list(reaction_rows(rates, size)),
        parameters=[(name, value, scene.units.get(name, "")) for name, value in rates.parameters().items()],
        where=scene.where(0),
        makers=sorted(set(dataset["made_by"].values.ravel()) - {""}),
        work=float(dataset["kmc_steps"].sum()),
    )

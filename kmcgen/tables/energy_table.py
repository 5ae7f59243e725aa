"""Tables of energies: our own CSV, or the tab-separated layout of CatMAP."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from kmcgen.errors import ModelError, Source, excerpt, unknown
from kmcgen.model.expression import literal
from kmcgen.tables.csv_table import Row, read_numbers, read_rows

_COLUMNS = {
    "name": ("species", "species_name"),
    "energy": ("energy_eV", "E_eV", "formation_energy", "formation_energy_eV"),
}
_OPTIONAL = {
    "kind": ("type",),
    "site": ("site_name",),
    "surface": ("surface_name",),
    "frequencies": ("frequencies_1/cm", "frequencies_cm-1", "frequencies_cm^-1", "wavenumbers", "frequency"),
}
_KINDS = {
    "gas": "gas",
    "adsorbate": "adsorbate",
    "transitionstate": "transition state",
    "ts": "transition state",
}
_REMARKS = (
    "bulk_structure",
    "other_parameters",
    "reference",
    "comment",
    "comments",
    "note",
    "notes",
    "source",
)
_BARE = ("slab", "*")


class Entry(NamedTuple):
    kind: str
    name: str
    energy: float
    frequencies: list[complex] | None
    source: Source


def _frequencies(row: Row) -> list[complex] | None:
    text = row.cells.get("frequencies", "")
    if re.search(r"\d,\d", text) and (re.search(r"\d[ij]?[\s;]+[-\d]", text) or "," in row.cells["energy"]):
        raise row.fault(
            f"the commas in the frequencies {excerpt(text, 40)} may be part of a number; write 2080.5 480"
        )
    words = re.split(r"[\s,;]+", row.cells.get("frequencies", "").strip("[]() "))
    if words in ([""], ["None"]):
        return None
    numbers = [literal(word.rstrip("ij")) for word in words]
    if None in numbers:
        raise row.fault(
            f"the frequency {excerpt(words[numbers.index(None)])} is no number; write 2150.5, or 500i"
        )
    return [
        (number or 0) * (1j if word[-1] in "ij" else 1) for word, number in zip(words, numbers, strict=True)
    ]


def _kind(row: Row) -> str:
    if written := row.cells.get("kind"):
        if (key := re.sub(r"[\s_-]", "", written).lower()) not in _KINDS:
            raise row.fault(unknown("kind", written, set(_KINDS.values())))
        return _KINDS[key]
    if not row.cells.get("site"):
        raise row.fault("say what this is, in a column 'kind': gas, adsorbate or transition state")
    return (
        "gas"
        if row.cells["site"] == "gas"
        else "transition state"
        if "-" in row.cells["name"]
        else "adsorbate"
    )


def _chosen(
    rows: list[Row], column: str, wanted: str | None, always: Collection[str], path: Path
) -> list[Row]:
    """A table may hold several surfaces or facets, of which a model has one."""
    found = sorted({row.cells.get(column, "") for row in rows if _kind(row) != "gas"} - {"", *always})
    argument = "facet" if column == "site" else column
    if wanted is None and len(found) > 1:
        raise ModelError(
            f"{path} has several of {column}_name ({', '.join(found)}); choose one with {argument}="
        )
    if wanted is not None and str(wanted) not in found:
        raise ModelError(f"{path}: {unknown(argument, str(wanted), found)}")
    kept = {"", *always, *(found if wanted is None else [str(wanted)])}
    return [row for row in rows if _kind(row) == "gas" or row.cells.get(column, "") in kept]


def read_energies(
    path: Path, surface: str | None, facet: str | None, sites: Collection[str]
) -> Iterator[Entry]:
    """A row whose site is one of the lattice's holds for that site alone."""
    rows = _chosen(read_rows(path, _COLUMNS, _OPTIONAL, _REMARKS), "surface", surface, ["None"], path)
    for row in rows if facet is None else ():
        site = row.cells.get("site", "")
        if len(sites) > 1 and site[:1].isalpha() and site not in sites and _kind(row) != "gas":
            raise row.fault(f"{unknown('site', site, sites)} If it is a facet, choose it with facet=")
    rows = _chosen(rows, "site", facet, sites, path)
    for row, (energy,) in zip(rows, read_numbers(rows, ["energy"]), strict=True):
        kind, name, site = _kind(row), row.cells["name"], row.cells.get("site", "")
        if name in _BARE and energy:
            raise row.fault(
                "energies are counted from the bare surface, so subtract this one from the others"
            )
        if name not in _BARE:
            name = f"{name}@{site}" if kind == "adsorbate" and site in sites else name
            yield Entry(kind, name, energy, _frequencies(row), row.source)

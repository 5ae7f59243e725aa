"""A model's start as JSON, for the notes in its XML: what is scattered, site types, a given surface.

The free energies of its steps go with it.
"""

from collections.abc import Mapping
from dataclasses import astuple, replace
from typing import Any

from kmcgen.errors import Source
from kmcgen.model.core import FixedTypes, Model, Profile, Surface


def start_note(model: Model) -> dict[str, Any]:
    fields = ("sites", "names", "vacancy", "fractions", "tile", "pattern")
    return {
        "initial_coverage": dict(model.initial_coverage),
        "site_types": [{name: getattr(types, name) for name in fields} for types in model.fixed_types],
        "profiles": [astuple(profile) for profile in model.profiles],
        "surface": model.surface and {"size": model.surface.size, "occupants": model.surface.packed},
    }


def _fixed_types(note: Mapping[str, Any], source: Source) -> FixedTypes:
    sites, names, fractions = (tuple(map(str, note[key])) for key in ("sites", "names", "fractions"))
    tile, pattern = (tuple(map(int, note[key])) for key in ("tile", "pattern"))
    return FixedTypes(sites, names, str(note["vacancy"]), fractions, tile, pattern, source=source)


def _profile(step: str, before: list[list[str]], after: list[list[str]], top: str) -> Profile:
    first, last = (tuple((str(name), str(energy)) for name, energy in side) for side in (before, after))
    return Profile(str(step), first, last, str(top))


def with_start(model: Model, note: Mapping[str, Any], source: Source) -> Model:
    """A damaged note raises whatever it runs into."""
    coverage, surface = note.get("initial_coverage", {}), note.get("surface")
    return replace(
        model,
        initial_coverage=tuple((name, float(value)) for name, value in coverage.items()),
        fixed_types=tuple(_fixed_types(item, source) for item in note.get("site_types", ())),
        profiles=tuple(_profile(*item) for item in note.get("profiles", ())),
        surface=Surface(tuple(map(int, surface["size"])), str(surface["occupants"])) if surface else None,
    )

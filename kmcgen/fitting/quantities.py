"""What a row of measurements may be of: a TOF, a selectivity, a coverage or the current."""

import re
from dataclasses import dataclass

from kmcgen.errors import KmcgenError, unknown
from kmcgen.model.core import ELECTRONS, Model
from kmcgen.model.electrons import current_of_one_electron, notes_on_the_current
from kmcgen.model.names import met_on_sites

TOF, SELECTIVITY, COVERAGE, CURRENT = "TOF", "selectivity", "coverage", "current"
_WORDS = {"tof": TOF, "selectivity": SELECTIVITY, "coverage": COVERAGE, "theta": COVERAGE}
_WITH_ITS_KIND = re.compile(
    rf"({'|'.join(_WORDS)})(?:\s*[(\[](.+)[)\]]|[\s:._]+(?:of |to )?(.+))?", re.IGNORECASE
)


@dataclass(frozen=True)
class Quantity:
    kind: str
    name: str  # of the TOF or the coverage

    def __str__(self) -> str:
        return self.kind if self.kind == CURRENT else f"{self.kind} {self.name}"

    def factor(self, model: Model, per: str) -> float:
        """On the TOF or coverage of its name."""
        return (self.kind == CURRENT and current_of_one_electron(model, per)) or 1.0


def _names(model: Model, kind: str) -> dict[str, str]:
    """By spelling. A species stands for its coverage if it lies on one type of site."""
    if kind != COVERAGE:
        return {name: name for name in model.tof_names if kind == TOF or name != ELECTRONS}
    met = [
        name
        for n, name in enumerate(model.coverage_names)
        if divmod(n, len(model.species)) in met_on_sites(model)
    ]
    species = [name.rpartition("@")[0] for name in met]
    alone = {own: name for own, name in zip(species, met, strict=True) if species.count(own) == 1}
    return alone | {name: name for name in met}


def quantity_of(model: Model, text: str) -> Quantity:
    """From `TOF CO2`, `selectivity CO2`, `coverage CO@top` or `current`; or a TOF's or coverage's name."""
    if text in model.tof_names:
        return Quantity(TOF, text)
    if "@" in text and text in _names(model, COVERAGE):
        return Quantity(COVERAGE, text)
    if text.lower() == CURRENT:
        if ELECTRONS not in model.tof_names or notes_on_the_current(model):
            raise KmcgenError(
                next(iter(notes_on_the_current(model)), "no step moves electrons, so there is no current")
            )
        return Quantity(CURRENT, ELECTRONS)
    if found := _WITH_ITS_KIND.fullmatch(text):
        kind, name = _WORDS[found[1].lower()], (found[2] or found[3] or "").strip()
        names = _names(model, kind)
        if kind == SELECTIVITY and len(names) < 2:
            raise KmcgenError("a selectivity takes two products, and the model counts fewer")
        if name in names or (not name and len(set(names.values())) == 1):
            return Quantity(kind, names.get(name) or next(iter(names.values())))
    known = [
        f"{kind} {name}" for kind in (TOF, COVERAGE) for name in dict.fromkeys(_names(model, kind).values())
    ]
    raise KmcgenError(unknown("quantity", text, known))

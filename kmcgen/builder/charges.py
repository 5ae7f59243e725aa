"""Protons, hydroxide and electrons in a reaction, by the computational hydrogen electrode.

Against the reversible hydrogen electrode, H+ + e- has the free energy of half an H2 at 1 bar, less e·U, at
any pH. So H+ is given that half, and e- the rest. OH- is water less a proton.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from kmcgen.builder.free_energies import State
from kmcgen.errors import ModelError
from kmcgen.model.core import ELECTRONS, POTENTIAL, Level

HYDROGEN, WATER = "H2", "H2O"
_SUPERSCRIPTS = {"\N{SUPERSCRIPT PLUS SIGN}": "+", "\N{SUPERSCRIPT MINUS}": "-"}
# A whole term, such as `2 H+`. What follows it is the end, or the plus before the next term.
_ION = re.compile(r"(?:^|(?<=\+))\s*(\d*)\s*\*?\s*(H\+|OH-|e-)(?:\s*\(aq\))?\s*(?=$|\+)")


class Charges(NamedTuple):
    """Those on one side of a reaction. Hydroxide counts as minus one proton."""

    protons: int = 0
    electrons: int = 0
    hydrogen: State | None = None

    @staticmethod
    def split_from(text: str) -> tuple["Charges", int, str]:
        """Also the hydroxide ions, each of which brings a water; and the text without any of them."""
        counts = {"H+": 0, "OH-": 0, "e-": 0}

        def taken_out(term: re.Match[str]) -> str:
            counts[term[2]] += int(term[1] or 1)
            return ""

        rest = _ION.sub(taken_out, text.translate(str.maketrans(_SUPERSCRIPTS)))
        return Charges(counts["H+"] - counts["OH-"], counts["e-"]), counts["OH-"], rest

    @property
    def levels(self) -> Iterator[Level]:
        if self.protons:
            assert self.hydrogen is not None
            name = f"{abs(self.protons)} " * (abs(self.protons) > 1) + (
                "H+" if self.protons > 0 else "less H+"
            )
            yield name, f"({self.protons / 2})*({self.hydrogen.free_energy})"
        if self.electrons:
            yield f"{self.electrons} " * (self.electrons > 1) + ELECTRONS, f"({-self.electrons})*{POTENTIAL}"


def electrons_taken_up(step: str, left: Charges, right: Charges) -> int:
    """Adsorbates and gases are neutral, so the ions and electrons alone must balance."""
    before, after = (own.protons - own.electrons for own in (left, right))
    if before != after:
        raise ModelError(
            f"step {step!r} does not keep its charge: it is {before:+d} on the left and {after:+d} on the "
            "right. Give each H+ or OH- its electron, as in 'H+ + e- -> H@top'"
        )
    return left.electrons - right.electrons

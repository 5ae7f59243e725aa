"""The sticking coefficients that `check` prints."""

from kmcgen.cli.table import print_table
from kmcgen.model.sticking import Sticking


def print_sticking(coefficients: dict[str, Sticking]) -> None:
    if coefficients:
        print()
        rows = [(step, gas, f"{coefficient:.3g}") for step, (gas, coefficient) in coefficients.items()]
        print_table(("adsorption", "gas", "sticking coefficient on the bare surface"), rows)

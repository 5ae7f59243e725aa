"""What a TOF is per: a cell, a site, or a square nanometre."""

import numpy as np

from kmcgen.errors import KmcgenError, unknown
from kmcgen.model.area import cell_area
from kmcgen.model.core import Model
from kmcgen.model.lattice import bare_occupants

UNITS = {"cell": "cell", "site": "site", "nm2": "nm²"}  # as they are typed, and as they are printed


def units_in_a_cell(model: Model, per: str) -> float:
    """Sites of every type count, as far as they exist at the start."""
    if not isinstance(per, str) or per not in UNITS:
        raise KmcgenError(unknown("unit for --per", str(per), UNITS))
    if per == "cell":
        return 1.0
    if per == "site":
        return float(np.count_nonzero(bare_occupants(model, (1,)) != model.null_species))
    if (area := cell_area(model)) is None:
        raise KmcgenError(
            "--per nm2 needs the area of the surface, and this model does not give one: it takes a cell in "
            "two dimensions and in ångström, a cut piece of one, or a particle from atoms. Use --per site"
        )
    return area / 100


def per_second(per: str) -> str:
    return f"per {UNITS[per]} and second"

"""`clusters`: a model's lateral interactions, fitted to the energies of structures."""

from collections.abc import Mapping, Sequence

import numpy as np

from kmcgen.builder.listed_clusters import with_listed_clusters
from kmcgen.common.arguments import positive_number
from kmcgen.common.safe_writing import PathLike
from kmcgen.errors import KmcgenError, listed, warn
from kmcgen.fitting.expansion import Expansion
from kmcgen.fitting.results import ClusterFit, FittedStructure
from kmcgen.fitting.terms import own_terms, proposed_terms
from kmcgen.formats.model_files import ModelLike
from kmcgen.model.core import Model
from kmcgen.model.expression import literal
from kmcgen.model.lowering import network_of
from kmcgen.model.rates import Parameters, Rates
from kmcgen.model.size import SizeLike
from kmcgen.runtime.statistics import Estimate
from kmcgen.structures.files import StructuresLike, read_structures
from kmcgen.structures.layers import Surface, lay
from kmcgen.study.fit_files import check_fit_output, write_fit
from kmcgen.study.options import Start
from kmcgen.study.saving import changed_model


def _ranges(given: float | str | Sequence[float] | None) -> tuple[float, ...] | None:
    if given is None:
        return None
    parts = given.split(",") if isinstance(given, str) else np.ravel(given).tolist()
    if len(parts) not in (1, 2):
        raise KmcgenError(
            "--range takes the longest pair in Å, and perhaps the longest side of a trio, as in 8,5"
        )
    return tuple(
        0 if n and literal(str(own).strip()) == 0 else positive_number("--range", own)
        for n, own in enumerate(parts)
    )


def _by_reason(reasons: Mapping[str, str], fate: str) -> list[str]:
    """One note for each reason."""
    return [
        f"{listed([name for name in reasons if reasons[name] == reason], 5)} {fate}: {reason}"
        for reason in dict.fromkeys(reasons.values())
    ]


def _fitted_model(model: Model, expansion: Expansion) -> Model:
    values = {name: own.value for name, own in expansion.values.items()}
    if not values:
        raise KmcgenError(
            "no structure has two molecules within range of each other, so there is nothing to fit"
        )
    if proposed := expansion.terms.proposed:
        return with_listed_clusters(
            model, {own.name: own.copies for own in proposed if own.name in values}, values
        )
    return changed_model(model, None, values, Start())


def clusters(
    model: ModelLike,
    structures: StructuresLike,
    *,
    predict: StructuresLike | None = None,
    range: float | str | Sequence[float] | None = None,
    formula: Mapping[str, str] | None = None,
    output: PathLike | None = None,
    size: SizeLike = None,
    parameters: Parameters | None = None,
) -> ClusterFit:
    """Fit a model's lateral interactions to structures with energies; or propose some, if it has none.

    structures: files or folders that ASE reads, or `ase.Atoms`.
    predict: further structures, whose energies are wanted.
    range: the longest pair to propose, in Å; and perhaps the longest side of a trio, or 0 for none.
    formula: the atoms of species whose names do not tell, as in `{"A": "CO"}`.
    output: an .xml file for the fitted model. Its covariance and a parity plot are written beside it.
    """
    base, ranges = changed_model(model, size, parameters, Start()), _ranges(range)
    has_its_own = bool(network_of(base).interactions)
    if has_its_own and ranges:
        raise KmcgenError("the model's own interactions are fitted, so leave out either those or --range")
    if "T" not in Rates(base).parameters():
        raise KmcgenError("interactions in eV need a parameter T; give the model one")
    check_fit_output(output)
    surface, known = Surface(base), read_structures(structures)
    every = [*known, *([] if predict is None else read_structures(predict, with_energies=False))]
    laid = lay(surface, every, formula, len(known))
    faults = {n: own for n, own in enumerate(laid.layers) if isinstance(own, str)}
    faults |= {n: "it has no energy" for n, own in enumerate(known) if np.isnan(own.energy)}
    layers = {n: own for n, own in enumerate(laid.layers) if not isinstance(own, str) and n not in faults}

    def usable() -> list[int]:
        if found := [n for n in layers if n < len(known) and n not in faults]:
            return found
        reasons = _by_reason({every[n].name: faults[n] for n in faults if n < len(known)}, "left out")
        raise KmcgenError("\n".join(["no structure fits the model's lattice", *reasons[:10]]))

    count = len(usable())
    listing = list(layers.values())
    terms = own_terms(surface, listing) if has_its_own else proposed_terms(surface, listing, count, ranges)
    forbidden = np.array(list(layers))[terms.is_forbidden].tolist()
    faults |= dict.fromkeys(forbidden, "it has a pattern that the model forbids")
    fitted = usable()
    sites = {n: own.cells * int(surface.occupiable.sum()) for n, own in layers.items()}
    energies = np.array([every[n].energy if n in fitted else np.nan for n in layers])
    expansion = Expansion(listing, energies, np.array(list(sites.values())), terms)
    by_fit = dict(zip(layers, expansion.predicted, strict=True))
    faults |= {n: why for row, n in enumerate(layers) if (why := expansion.why_not_predicted(row))}
    left_out, unknown = (
        {every[n].name: why for n, why in sorted(faults.items()) if (n < len(known)) == is_known}
        for is_known in (True, False)
    )
    notes = (
        *laid.notes, *_by_reason(left_out, "left out"), *_by_reason(unknown, "not predicted"), *terms.notes,
        *expansion.notes([every[n].name for n in fitted]),
    )  # fmt: skip
    for note in notes:
        warn(note)
    result = ClusterFit(
        terms=expansion.values,
        covariance=expansion.covariance.tolist(),
        cv_error=expansion.regression.cv_error,
        one_body=expansion.one_body,
        predicted=[
            Estimate(np.nan, None) if n in faults else by_fit[n]
            for n, _ in enumerate(every)
            if n >= len(known)
        ],
        structures=[
            FittedStructure(every[n].name, sites[n], every[n].energy, by_fit[n].value, *others)
            for n, *others in zip(
                fitted, expansion.cross_validated.tolist(), expansion.substrates.tolist(), strict=True
            )
        ],
        left_out=left_out,
        notes=notes,
        model=_fitted_model(base, expansion),
    )
    write_fit(result, output)
    return result

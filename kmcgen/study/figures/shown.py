"""A dataset in the terms of its figures: groups in place of their steps, and whole molecules by name."""

import numpy as np
import xarray as xr

from kmcgen.common.arrays import unknown_as_nan
from kmcgen.model.groups import members_of, ungrouped
from kmcgen.model.names import adsorbate_labels
from kmcgen.model.pairs import Pair
from kmcgen.runtime.conditions import Conditions
from kmcgen.runtime.selectivities import selectivity_products, shares_of_products
from kmcgen.runtime.statistics import certain
from kmcgen.study.figures.style import is_poisoned
from kmcgen.study.storage.dataset import groups_of, model_of, settings_of, sweep_dims

# With spaces, so that no swept parameter has one of these names.
REACTION, MOLECULE = "shown reaction", "shown molecule"
CONTROL, FLUX, FORWARD, BACKWARD = "shown drc", "shown net rate", "shown forward", "shown backward"
ADSORBED = "shown coverage"
_TRACE = 1e-2  # by which noise may put a selectivity beyond 0 or 1


def reactions_of(dataset: xr.Dataset) -> list[Pair]:
    """A file of an earlier release may have paired its steps otherwise."""
    groups, stored = groups_of(dataset), set(dataset["pair"].values.tolist())
    return [*(pair for pair in ungrouped(model_of(dataset), groups) if pair.name in stored), *groups]


def _by_reaction(dataset: xr.Dataset) -> dict[str, xr.Variable]:
    reactions, dims, found = reactions_of(dataset), (*sweep_dims(dataset), REACTION), {}
    n_groups = len(groups_of(dataset))
    single = [pair.name for pair in reactions[: len(reactions) - n_groups]]
    for name, of_pairs, of_groups in ((CONTROL, "drc", "group_drc"), (FLUX, "net_rate", "group_rate")):
        for end in (end for end in ("", "_error", "_method", "_converged") if of_pairs + end in dataset):
            parts = [dataset[of_pairs + end].sel(pair=single).values]
            parts += [dataset[of_groups + end].values] if n_groups else []
            found[name + end] = xr.Variable(dims, np.concatenate(parts, axis=-1))
    rates = dataset["step_rate"].values
    for name, side in ((FORWARD, "forward"), (BACKWARD, "backward")):
        sums = [rates[..., list(getattr(own, side))].sum(axis=-1) for own in reactions]
        found[name] = xr.Variable(dims, np.stack(sums, axis=-1))
    if "meanfield_drc" in dataset:
        drc = dataset["meanfield_drc"]
        sums = [drc.sel(pair=members_of(model_of(dataset), own)).values.sum(axis=-1) for own in reactions]
        found[f"meanfield_{CONTROL}"] = xr.Variable(dims, np.stack(sums, axis=-1))
    return found


def _selectivities(dataset: xr.Dataset) -> xr.DataArray:
    """Where a point has none stored, as in an older file or with one product, they follow from its TOFs."""
    conditions = Conditions(model_of(dataset), (), products=tuple(settings_of(dataset)["products"]))
    tofs = np.where(is_poisoned(dataset)[..., None], np.nan, dataset["tof"].values)
    rows = tofs.reshape(-1, tofs.shape[-1])
    if not any(selectivity_products(conditions, np.nan_to_num(row), range(len(row))) for row in rows):
        return dataset["selectivity"]
    with unknown_as_nan():
        shares = np.reshape([shares_of_products(conditions, certain(row)).value for row in rows], tofs.shape)
    is_share = ((shares > -_TRACE) & (shares < 1 + _TRACE)).all(axis=-1, keepdims=True)
    shares = np.where(is_share, shares, np.nan)
    return dataset["selectivity"].fillna(dataset["selectivity"].copy(data=shares))


def as_shown(dataset: xr.Dataset) -> xr.Dataset:
    labels = adsorbate_labels(model_of(dataset))
    molecules = list(dict.fromkeys(labels.values()))
    is_part = [[labels.get(name) == own for own in molecules] for name in dataset["occupation"].values]
    variables = _by_reaction(dataset)
    for name in (name for name in ("coverage", "coverage_error", "meanfield_coverage") if name in dataset):
        summed = dataset[name].values @ np.array(is_part, dtype=float)
        variables[name.replace("coverage", ADSORBED)] = xr.Variable((*sweep_dims(dataset), MOLECULE), summed)
    if "selectivity" in dataset.data_vars:
        variables["selectivity"] = _selectivities(dataset).variable
    names = {REACTION: [own.name for own in reactions_of(dataset)], MOLECULE: molecules}
    return dataset.assign(variables).assign_coords(
        {dim: np.array(own, dtype=object) for dim, own in names.items()}
    )

"""The run-time values of a kernel: its rates and the size of its lattice."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from kmcgen.common.arguments import positive_number
from kmcgen.common.arrays import Counts, Floats
from kmcgen.compiler.choice import FIELD, GRAPH, LIST, kernel_for
from kmcgen.errors import KmcgenError, unknown
from kmcgen.model.core import Model
from kmcgen.model.fixed_types import shares
from kmcgen.model.lattice import site_types, sites_of_each_coverage
from kmcgen.model.lowering import network_of
from kmcgen.model.network import Network, Size
from kmcgen.model.pairs import Pair
from kmcgen.model.rates import Overrides, Parameters, Rates
from kmcgen.model.size import SizeLike, resolve_size
from kmcgen.model.steps import step_names
from kmcgen.model.what_ifs import spelled_out
from kmcgen.runtime.field_kernel.books import FieldBooks
from kmcgen.runtime.graph_kernel.books import GraphBooks
from kmcgen.runtime.list_kernel.books import ListBooks
from kmcgen.runtime.seam import Books, Directions


@dataclass(frozen=True)
class Conditions:
    """A model on a lattice at given parameter values. It is small, so it travels to workers."""

    model: Model
    size: Size
    overrides: Overrides = ()
    factors: tuple[tuple[str, float], ...] = ()  # on the rates of steps
    kernel: str = LIST
    # The user's own terms, which change no trajectory.
    groups: tuple[Pair, ...] = ()
    products: tuple[str, ...] = ()  # the TOFs that selectivities are among, if they are named
    per: str = "cell"  # results are per cell until `analysis/reporting.py` has them

    @staticmethod
    def of(model: Model, size: SizeLike, parameters: Parameters | None, kernel: str = "") -> "Conditions":
        conditions = Conditions(model, resolve_size(model, size), kernel=kernel or kernel_for(model))
        conditions.books.check_memory()
        return conditions.with_parameters({} if parameters is None else parameters)

    def with_parameters(self, parameters: Parameters) -> "Conditions":
        present = dict(self.overrides)
        rates = Rates(self.model, {**present, **spelled_out(self.model, parameters, present)})
        changed = replace(self, overrides=tuple(sorted(rates.overrides.items())))
        changed.books.check_rates()
        for types in self.model.fixed_types:
            shares(rates, types)
        return changed

    def with_factors(self, factors: Mapping[str, float]) -> "Conditions":
        for name in factors:
            if name not in step_names(self.model):
                raise KmcgenError(unknown("step", name, step_names(self.model)))
        checked = {n: positive_number(f"the factor of {n}", f) for n, f in factors.items()}
        if max(checked.values(), default=1) > 1e100:
            raise KmcgenError("a step's factor may be at most 1e100")
        return replace(self, factors=tuple(sorted(i for i in checked.items() if i[1] != 1)))

    @property
    def books(self) -> Books:
        return _books(self)

    @property
    def network(self) -> Network:
        return network_of(self.model)

    @property
    def directions(self) -> Directions:
        return self.books.directions

    @property
    def cells(self) -> int:
        return math.prod(self.size)

    @property
    def sites(self) -> int:
        return self.cells * len(site_types(self.model))

    @property
    def coverage_sites(self) -> Counts:
        """For each coverage, the sites of the lattice that it is a fraction of."""
        return self.cells * sites_of_each_coverage(self.model)

    @property
    def rates(self) -> Rates:
        return Rates(self.model, dict(self.overrides))

    @property
    def step_factors(self) -> Floats:
        factors = dict(self.factors)
        return np.array([factors.get(name, 1.0) for name in step_names(self.model)])


@lru_cache(maxsize=16)
def _books(conditions: Conditions) -> Books:
    kinds: dict[str, type[ListBooks | FieldBooks | GraphBooks]]
    kinds = {LIST: ListBooks, FIELD: FieldBooks, GRAPH: GraphBooks}
    return kinds[conditions.kernel](
        conditions.model, conditions.size, conditions.overrides, conditions.step_factors
    )

"""Writing a model in Python."""

import inspect
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from kmcgen.errors import ModelError, Source, excerpt, unknown
from kmcgen.model.core import SIZE_PARAMETER, Coord, Layer, Model, Parameter, Process, Species
from kmcgen.model.geometry import LAYER, Lattice
from kmcgen.model.interactions import Interaction, with_interactions
from kmcgen.model.placements import copies, is_tail, up_to_translation
from kmcgen.model.rates import as_text
from kmcgen.model.shorthand import (
    Terms,
    complete_reaction,
    parse_coord,
    parse_sides,
    parse_terms,
)
from kmcgen.model.validate import validate

_PER_KT = {"eV": "*eV*beta", "kT": ""}


def _caller() -> Source:
    frame = inspect.currentframe()
    while frame and frame.f_code.co_filename == __file__:
        frame = frame.f_back
    return Source(frame.f_code.co_filename, frame.f_lineno) if frame else Source()


def _only_layer(_site: str) -> str:
    return LAYER


class ModelBuilder:
    """Collects species, parameters and steps. It can stand wherever a model does.

    The lattice is square unless given. Every site starts out holding `empty`.
    """

    def __init__(
        self,
        name: str,
        lattice: Lattice | None = None,
        species: Sequence[str] = (),
        *,
        size: int | Sequence[int] | None = None,
        empty: str = "empty",
    ) -> None:
        self._name, self._lattice, self._empty = name, lattice or Lattice.square(), empty
        self._species = {empty: Species(empty, "#ffffff")}
        self._footprints: dict[str, list[Coord]] = {}
        self._parameters: dict[str, Parameter] = {}
        self._processes: list[tuple[Process, float]] = []  # each with its share of interactions
        self._interactions: list[Interaction] = []
        self._coverage: dict[str, float] = {}
        for species_name in species.split() if isinstance(species, str) else species:
            self.species(species_name)
        if size is not None:
            cells = [size] if isinstance(size, int) else size
            self.parameters(**{SIZE_PARAMETER: " ".join(map(str, cells))})

    def species(self, name: str, *, color: str = "", covers: Sequence[str] = ()) -> None:
        """`covers=["top", "top.(1,0)"]` makes a species that takes several sites."""
        self._species[name] = Species(name, color, source=_caller())
        if covers:
            self._footprints[name] = [parse_coord(site, _only_layer) for site in covers]

    def parameters(self, **values: float | str) -> None:
        """Numbers, or expressions in other parameters."""
        for name, value in values.items():
            self._parameters[name] = Parameter(name, as_text(value), source=_caller())

    def step(
        self,
        name: str,
        reaction: str,
        rate: float | str,
        *,
        reverse: tuple[str, float | str] | None = None,
        tof: str | Mapping[str, float] | None = None,
        shell: int | Sequence[int] = (),
        symmetric: bool = False,
        bep: float | None = None,
    ) -> None:
        """Add a step such as `CO@cus + O@cus.(0,1) -> empty@cus + empty@cus.(0,1)`.

        reverse: the name and rate of the reverse step, which counts against the TOF.
        shell: place the second of two sites on every neighbour in these shells.
        symmetric: add every copy of the pattern that has the same distances.
        bep: the share of a change in interaction energy that enters the barrier; by default 0 for
            adsorption, 1 for desorption, and otherwise one half.
        """
        if reverse is not None and (isinstance(reverse, str) or len(reverse) != 2):
            raise ModelError(f"step {name!r}: reverse= takes a name and a rate, as in ('CO_des', 1e3)")
        counts = {tof: 1.0} if isinstance(tof, str) else dict(tof or {})
        shells = [shell] if isinstance(shell, int) else shell
        sides = parse_sides(reaction, _only_layer)
        forward = copies(self._lattice, sides, self._footprints, shells, symmetric=symmetric)
        share = self._default_share(*forward[0]) if bep is None else float(bep)
        backward = [(right, left) for left, right in forward]
        if reverse and up_to_translation(*backward[0]) in {up_to_translation(*copy) for copy in forward}:
            raise ModelError(f"the copies of step {name!r} hold its reverse already; leave out reverse=")
        self._add(name, forward, rate, counts, share)
        if reverse is not None:
            negated = {key: -weight for key, weight in counts.items()}
            self._add(reverse[0], backward, reverse[1], negated, 1 - share)

    def _default_share(self, left: Terms, right: Terms) -> float:
        bare_before = all(term[0] == self._empty for term in left if term not in right)
        bare_after = all(term[0] == self._empty for term in right if term not in left)
        return 0.0 if bare_before else 1.0 if bare_after else 0.5

    def _add(
        self,
        step: str,
        reactions: list[tuple[Terms, Terms]],
        rate: float | str,
        counts: Mapping[str, float],
        share: float,
    ) -> None:
        tof_count = tuple(sorted((key, float(weight)) for key, weight in counts.items()))
        for number, (left, right) in enumerate(reactions):
            for species, _ in left + right:
                if is_tail(species, self._footprints):
                    self._species.setdefault(species, Species(species))
            process = Process(
                step if len(reactions) == 1 else f"{step}_{number}",
                as_text(rate),
                *complete_reaction(left, right, self._empty),
                tof_count=tof_count,
                step=step,
                source=_caller(),
            )
            self._processes.append((process, share))

    def interaction(self, pair: str, energy: float | str, *, shell: int = 1, unit: str = "eV") -> None:
        """Give each pair such as `CO@top + O@top` in a neighbour shell an energy; positive repels.

        The unit is "eV", which needs a parameter T, or "kT". The rates given to `step` are those
        without any interaction.
        """
        terms = parse_terms(pair, _only_layer)
        if len(terms) != 2:
            raise ModelError(f"the interaction {excerpt(pair)} needs two terms, as in 'CO@top + O@top'")
        if unit not in _PER_KT:
            raise ModelError(unknown("unit", unit, _PER_KT))
        for species, coord in terms:
            self._lattice.position(coord)
            if species not in self._species:
                raise ModelError(unknown("species", species, self._species))
            if species in self._footprints:
                raise ModelError(f"{species} covers several sites, and so cannot have pair energies")
        first, second = ((species, coord.site) for species, coord in terms)
        name = as_text(energy)
        if not name.isidentifier():
            name = re.sub(r"\W", "_", "_".join(["eps", *first, *second, str(shell)]))
            while name in self._parameters:
                name += "_"
            self.parameters(**{name: energy})
        self._interactions.append(Interaction(first, second, shell, name + _PER_KT[unit]))

    def initial_coverage(self, coverage: Mapping[str, float]) -> None:
        """Start with species scattered at random, as in `{"CO@top": 0.5}`."""
        for name in coverage:
            if name.rpartition("@")[0] in self._footprints:
                raise ModelError(f"{name} covers several sites, so let it adsorb instead")
        self._coverage |= {name: float(fraction) for name, fraction in coverage.items()}

    def build(self) -> Model:
        processes = tuple(
            with_interactions(process, self._lattice, self._interactions, share)
            for process, share in self._processes
        )
        model = Model(
            name=self._name,
            dimension=self._lattice.dimension,
            species=tuple(self._species.values()),
            default_species=self._empty,
            parameters=tuple(self._parameters.values()),
            cell=self._lattice.cell,
            layers=(Layer(LAYER),),
            default_layer=LAYER,
            sites=self._lattice.sites(),
            processes=processes,
        )
        return validate(replace(model, initial_coverage=tuple(self._coverage.items())))

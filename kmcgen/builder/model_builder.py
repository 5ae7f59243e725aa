"""Writing a model in Python."""

import inspect
import math
import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from kmcgen.builder.geometry import LAYER, Lattice, shell_number
from kmcgen.builder.interactions import interaction_copies, missing_twin
from kmcgen.builder.placements import copies, is_tail, up_to_translation, with_vacancies
from kmcgen.errors import ModelError, Source, excerpt, unknown, warn
from kmcgen.model.core import (
    SIZE_PARAMETER,
    Cluster,
    Condition,
    Coord,
    Layer,
    Model,
    Parameter,
    Process,
    Species,
)
from kmcgen.model.expression import literal
from kmcgen.model.lint import unbalanced_shares
from kmcgen.model.rates import Rates, as_text
from kmcgen.model.shorthand import (
    Terms,
    complete_reaction,
    parse_coord,
    parse_sides,
    parse_terms,
)
from kmcgen.model.size import cell_counts, format_size
from kmcgen.model.validate import validate

_OFFSET = re.compile(r"\.\s*\(")
_PER_KT = {"eV": "*eV*beta", "kT": ""}


def _caller() -> Source:
    frame = inspect.currentframe()
    while frame and frame.f_code.co_filename == __file__:
        frame = frame.f_back
    return Source(frame.f_code.co_filename, frame.f_lineno) if frame else Source()


def _only_layer(_site: str) -> str:
    return LAYER


def _shell_numbers(shell: int | Sequence[int]) -> list[int]:
    try:
        return [operator.index(n) for n in (shell if isinstance(shell, Iterable) else [shell])]
    except TypeError:
        raise ModelError(f"shells are whole numbers from 1, not {shell!r}") from None


def _finite(what: str, value: float) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise ModelError(f"{what} must be a number, not {excerpt(str(value))}")


def _tof_weights(tof: str | Mapping[str, float] | None) -> dict[str, float]:
    try:
        weights = {tof: 1.0} if isinstance(tof, str) else dict(tof or {})
        if isinstance(tof, list | tuple | set) and any(isinstance(item, str) for item in tof):
            raise TypeError  # dict() would take 'H2' for the name H and the weight 2
    except (TypeError, ValueError):
        weights = {"": 1.0}
    if not all(isinstance(name, str) and name for name in weights):
        raise ModelError("tof= takes a name, or names with their weights, as in {'CO2': 1, 'CO': -1}")
    return {name: _finite(f"the weight of the TOF {name}", weight) for name, weight in weights.items()}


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
        size: int | str | Sequence[int] | None = None,
        empty: str = "empty",
    ) -> None:
        if not isinstance(lattice, Lattice | None):
            raise ModelError("the second argument is a kmcgen.Lattice, or None for a square one")
        self._name, self._lattice, self._empty = name, lattice or Lattice.square(), empty
        self._species = {empty: Species(empty, "#ffffff")}
        self._footprints: dict[str, list[Coord]] = {}
        self._parameters: dict[str, Parameter] = {}
        self._processes: list[Process] = []
        self._clusters: list[Cluster] = []
        self._coverage: dict[str, float] = {}
        for species_name in species.split() if isinstance(species, str) else species:
            self.species(species_name)
        if size is not None:
            cells, dimension = cell_counts(size), self._lattice.dimension
            if 1 < len(cells) < dimension or set(cells[dimension:]) - {1} or min(cells, default=0) < 1:
                raise ModelError(f"the size {format_size(cells)} does not fit this {dimension}D lattice")
            self.parameters(**{SIZE_PARAMETER: " ".join(map(str, cells))})

    def species(self, name: str, *, color: str = "", covers: Sequence[str] = ()) -> None:
        """`covers=["top", "top.(1,0)"]` makes a species that takes several sites."""
        if covers:
            sites = [covers] if isinstance(covers, str) else covers
            footprint = [parse_coord(site, _only_layer) for site in sites]
            if name in self._species_in_use() and footprint != self._footprints.get(name):
                raise ModelError(f"{name} is in use already; say what it covers before its first use")
            self._footprints[name] = footprint
        self._species[name] = Species(name, color, source=_caller())

    def _species_in_use(self) -> set[str]:
        return {
            *(name for process in self._processes for c in process.conditions for name in c.species),
            *(action.species for process in self._processes for action in process.actions),
            *(condition.species[0] for cluster in self._clusters for condition in cluster.conditions),
            *(name.rpartition("@")[0] for name in self._coverage),
        }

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
        barriers: tuple[float | str, float | str] | None = None,
    ) -> None:
        """Add a step such as `CO@cus + O@cus.(0,1) -> empty@cus + empty@cus.(0,1)`.

        reverse: the name and rate of the reverse step, which counts against the TOF.
        shell: place the second of two sites on every neighbour in these shells.
        symmetric: add every copy of the pattern that has the same distances.
        bep: the share of a change in interaction energy that enters the barrier; by default 0 for
            adsorption, 1 for desorption, and otherwise one half. A hop is its own reverse, so its
            share can only be one half.
        barriers: those of the step and of its reverse without interactions, in eV, which the rates
            hold already. Interactions then cannot take either below zero, as in Zacros.
        """
        if reverse is not None and (isinstance(reverse, str) or len(reverse) != 2):
            raise ModelError(f"step {name!r}: reverse= takes a name and a rate, as in ('CO_des', 1e3)")
        counts, shells = _tof_weights(tof), _shell_numbers(() if shell is None else shell)
        sides = parse_sides(reaction, _only_layer)
        sides = with_vacancies(*sides, self._empty) if shells else sides
        forward = copies(self._lattice, sides, self._footprints, shells, symmetric=symmetric)
        share = self._default_share(*forward[0]) if bep is None else _finite("bep", bep)
        backward = [(right, left) for left, right in forward]
        if reverse and up_to_translation(*backward[0]) in {up_to_translation(*copy) for copy in forward}:
            raise ModelError(f"the copies of step {name!r} hold its reverse already; leave out reverse=")
        if not 0 <= share <= 1:
            warn(_caller().locate(f"step {name!r} has bep={share:g}; a share lies between 0 and 1"))
        clamp = None if barriers is None else self._clamp(name, barriers)
        self._add(name, forward, rate, counts, share, clamp)
        if reverse is not None:
            negated = {key: -weight for key, weight in counts.items()}
            self._add(reverse[0], backward, reverse[1], negated, 1 - share, clamp and (clamp[1], clamp[0]))

    def _clamp(self, step: str, barriers: tuple[float | str, float | str]) -> tuple[str, str]:
        if not isinstance(barriers, tuple | list | np.ndarray) or len(barriers) != 2:
            raise ModelError(f"step {step!r}: barriers= takes two energies, as in (0.8, 1.1)")
        if any((literal(as_text(barrier)) or 0) < 0 for barrier in barriers):
            raise ModelError(f"step {step!r}: a barrier cannot be negative; give 0 for a step that has none")
        own = self._energy(barriers[0], ["clamp", step], "eV")
        return own, own if barriers[0] == barriers[1] else self._energy(
            barriers[1], ["clamp", step, "back"], "eV"
        )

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
        barriers: tuple[str, str] | None,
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
                bep=share,
                barriers=barriers,
                source=_caller(),
            )
            self._processes.append(process)

    def _energy(self, energy: float | str, words: list[str], unit: str) -> str:
        """Over kT. Every energy is a parameter, so that it has a sensitivity."""
        if unit not in _PER_KT:
            raise ModelError(unknown("unit", unit, _PER_KT))
        name = as_text(energy)
        if not name.isidentifier():
            name = re.sub(r"\W", "_", "_".join(words))
            while name in self._parameters:
                name += "_"
            self.parameters(**{name: energy})
        return name + _PER_KT[unit]

    def interaction(
        self, pair: str, energy: float | str, *, shell: int | None = None, unit: str = "eV"
    ) -> None:
        """Give every copy of a pattern an energy, once; positive repels.

        A pair such as `CO@top + O@top` is in the first shell, unless `shell` or an offset names
        another. A larger pattern has offsets, as in `O@fcc + O@fcc.(1,0) + O@fcc.(2,0)`. The unit is
        "eV", which needs a parameter T, or "kT". The rates given to `step` are those without any
        interaction.
        """
        terms = parse_terms(pair, _only_layer)
        if len(terms) < 2:
            raise ModelError(f"the interaction {excerpt(pair)} needs two terms, as in 'CO@top + O@top'")
        for species, coord in terms:
            self._lattice.position(coord)
            if species not in self._species:
                raise ModelError(unknown("species", species, self._species))
        words = ["eps", *(word for species, coord in terms for word in (species, coord.site))]
        written = bool(_OFFSET.search(pair))
        if len(terms) == 2 and not (written and any(species in self._footprints for species, _ in terms)):
            shell = self._shell_of_pair(pair, terms, shell)
            words.append(str(shell))
            shell = None if written and terms[0][1] != terms[1][1] else shell
        elif shell is not None:
            raise ModelError(f"the offsets of {excerpt(pair)} say where its sites are; leave out shell=")
        placed = interaction_copies(self._lattice, terms, self._footprints, shell)
        known = {
            up_to_translation([(c.species[0], c.coord) for c in old.conditions], []) for old in self._clusters
        }
        if any(up_to_translation(copy, []) in known for copy in placed):
            warn(_caller().locate(f"{excerpt(pair)} has an energy already; the two add up"))
        over_kt = self._energy(energy, words, unit)
        for copy in placed:
            conditions = tuple(
                Condition(coord, (species,)) for species, coord in sorted(copy, key=lambda t: t[1])
            )
            self._clusters.append(Cluster(conditions, over_kt, source=_caller()))

    def _shell_of_pair(self, pair: str, terms: Terms, shell: int | None) -> int:
        (_, centre), (_, other) = terms
        stated = [] if shell is None else _shell_numbers(shell)
        if shell is not None and len(stated) != 1:
            raise ModelError("an interaction has one shell; give each shell its own line")
        if centre.offset != other.offset or (centre != other and _OFFSET.search(pair)):
            stated.append(shell_number(self._lattice, centre, other))
        if len(set(stated)) > 1:
            raise ModelError(
                f"the offsets of {excerpt(pair)} are shell {stated[1]}, not shell={shell}; keep one"
            )
        number = stated[0] if stated else 1
        self._lattice.shell(centre, other.site, number)
        return number

    def initial_coverage(self, coverage: Mapping[str, float]) -> None:
        """Start with species scattered at random, as in `{"CO@top": 0.5}`."""
        for name in coverage:
            if name.rpartition("@")[0] in self._footprints:
                raise ModelError(f"{name} covers several sites, so let it adsorb instead")
        self._coverage |= {
            name: _finite(f"the coverage of {name}", fraction) for name, fraction in coverage.items()
        }

    def build(self) -> Model:
        # A molecule has only the orientations that some step gives it.
        clusters = tuple(
            c for c in self._clusters if all(site.species[0] in self._species for site in c.conditions)
        )
        processes = tuple(p if clusters or p.barriers else replace(p, bep=None) for p in self._processes)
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
            clusters=clusters,
        )
        model = validate(replace(model, initial_coverage=tuple(self._coverage.items())))
        plain = (
            c for c in clusters if not any(is_tail(s.species[0], self._footprints) for s in c.conditions)
        )
        if twin := missing_twin(
            self._lattice, [[(s.species[0], s.coord) for s in c.conditions] for c in plain]
        ):
            names = " + ".join(f"{species}@{coord.site}" for species, coord in twin)
            warn(f"the pair {names} has no energy, though one on equivalent sites has; add a line for it")
        for process, remark in unbalanced_shares(Rates(model)):
            if "its own reverse" in remark:
                raise ModelError(process.source.locate(remark))
            warn(process.source.locate(remark))
        return model

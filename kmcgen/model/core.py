"""The frozen model: what a file or the builder says, and nothing derived from rates."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

from kmcgen.errors import Located, Source
from kmcgen.model.graphs.records import Graph

Offset = tuple[int, int, int]
Vector = tuple[float, float, float]
GasTable = tuple[tuple[float, float], ...]  # (T in K, G in eV at 1 bar)

ORIGIN: Offset = (0, 0, 0)
SIZE_PARAMETER = "lattice_size"
ELECTRONS = "e-"  # the TOF of those that are given off to an electrode
POTENTIAL = "U"  # of that electrode, in V against the reversible hydrogen electrode
CREATE = "^"
DESTROY = "$"
TAIL = "_tail_"  # in the species that stand for the further sites of a molecule


@dataclass(frozen=True)
class Species(Located):
    name: str
    color: str = ""
    representation: str = ""
    tags: str = ""


@dataclass(frozen=True)
class Parameter(Located):
    name: str
    value: str
    adjustable: bool = False
    minimum: float = 0.0
    maximum: float = 0.0
    scale: str = "linear"


@dataclass(frozen=True)
class Layer(Located):
    name: str
    color: str = "#ffffff"


@dataclass(frozen=True)
class Site(Located):
    name: str
    layer: str
    position: Vector
    default_species: str | None = None
    tags: str = ""


@dataclass(frozen=True, order=True)
class Coord:
    """A site of the cell that lies `offset` cells from the process's own."""

    site: str
    layer: str
    offset: Offset = ORIGIN


@dataclass(frozen=True)
class Condition(Located):
    coord: Coord
    species: tuple[str, ...]  # any one of them
    implicit: bool = False


@dataclass(frozen=True)
class Action(Located):
    coord: Coord
    species: str
    prefix: str = ""  # CREATE or DESTROY where the site itself comes or goes


@dataclass(frozen=True)
class Bystander(Located):
    coord: Coord
    species: tuple[str, ...]
    flags: tuple[str, ...] = ()


@dataclass(frozen=True)
class Process(Located):
    name: str
    rate: str
    conditions: tuple[Condition, ...]
    actions: tuple[Action, ...]
    bystanders: tuple[Bystander, ...] = ()
    otf_rate: str | None = None
    tof_count: tuple[tuple[str, float], ...] = ()
    enabled: bool = True
    step: str | None = None  # overrides the grouping by structure
    unless: tuple[Condition, ...] = ()  # blocked while all of these hold
    # With clusters, the rate is multiplied by exp(-bep * dE/kT). None: their energy has no effect.
    bep: float | None = None
    barriers: tuple[str, str] | None = None  # its own and its reverse's, over kT; neither may fall below 0
    # An INI file gives each rate a line of its own.
    rate_source: Source | None = field(default=None, compare=False, repr=False, kw_only=True)
    otf_source: Source | None = field(default=None, compare=False, repr=False, kw_only=True)


@dataclass(frozen=True)
class Cluster(Located):
    """A term of the cluster expansion. It has one copy in every cell, which counts while its sites fit."""

    conditions: tuple[Condition, ...]  # one species each
    energy: str  # over kT; or FORBIDDEN


@dataclass(frozen=True)
class FixedTypes(Located):
    """Types of some sites that never change. The species X on a site of type K is the species `X_on_K`."""

    sites: tuple[str, ...]
    names: tuple[str, ...]  # the first is the host
    vacancy: str  # as it is called without a type
    fractions: tuple[str, ...] = ()  # of the others, which are scattered; expressions
    tile: tuple[int, ...] = ()  # or the cells of a pattern that repeats,
    pattern: tuple[int, ...] = ()  # and the type of each such site in them


def on_type(species: str, site_type: str) -> str:
    return f"{species}_on_{site_type}"


def split_type(declared: Iterable[FixedTypes], species: str) -> tuple[str, str | None]:
    """The plain species, and its site's type."""
    for name in (name for types in declared for name in types.names):
        if species.endswith(suffix := on_type("", name)):
            return species.removesuffix(suffix), name
    return species, None


Level = tuple[str, str]  # a molecule, as in `CO@top` or `CO(g)`, and its free energy in eV as an expression


@dataclass(frozen=True)
class Profile:
    """The free energies along a step that was made from them. Only the diagram reads these."""

    step: str
    before: tuple[Level, ...]
    after: tuple[Level, ...]
    top: str  # the transition state; empty where there is none


@dataclass(frozen=True)
class Surface:
    size: tuple[int, ...]
    packed: str  # its occupants, as `surfaces.py` writes them


@dataclass(frozen=True, eq=False)
class Model(Located):
    """A lattice kMC model. Get one from `kmcgen.load` or from `kmcgen.ModelBuilder`."""

    name: str
    dimension: int
    species: tuple[Species, ...]
    default_species: str
    parameters: tuple[Parameter, ...]
    cell: tuple[Vector, Vector, Vector]
    layers: tuple[Layer, ...]
    default_layer: str
    sites: tuple[Site, ...]
    processes: tuple[Process, ...]
    initial_coverage: tuple[tuple[str, float], ...] = ()  # ("CO@cus", fraction)
    gas_tables: tuple[tuple[str, GasTable], ...] = ()
    annotations: tuple[tuple[str, str], ...] = ()  # author, drawings: no kinetic meaning
    observed_step: str | None = None  # its rate is counted as a TOF of that name, but is no product
    clusters: tuple[Cluster, ...] = ()
    # With a graph, `sites` are its site types, and `processes` give only each step's prefactor and TOFs.
    graph: Graph | None = None
    fixed_types: tuple[FixedTypes, ...] = ()
    profiles: tuple[Profile, ...] = ()
    surface: Surface | None = None  # a given start, in place of all that is scattered or seeded

    def __eq__(self, other: object) -> bool:
        # Models are the keys of many caches, so comparing two must not walk through them.
        return isinstance(other, Model) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()

    @cached_property
    def active(self) -> tuple[Process, ...]:
        """The processes that run."""
        return tuple(process for process in self.processes if process.enabled)

    @cached_property
    def species_names(self) -> tuple[str, ...]:
        return tuple(species.name for species in self.species)

    @cached_property
    def site_labels(self) -> tuple[str, ...]:
        """Site names, as `name.layer` where two layers use one name."""
        names = [site.name for site in self.sites]
        return tuple(
            site.name if names.count(site.name) == 1 else f"{site.name}.{site.layer}" for site in self.sites
        )

    @cached_property
    def coverage_names(self) -> tuple[str, ...]:
        """`species@site`, site by site."""
        return tuple(f"{name}@{site}" for site in self.site_labels for name in self.species_names)

    @cached_property
    def tof_names(self) -> tuple[str, ...]:
        gases = {gas.name for gas in self.graph.gases} if self.graph else set()
        return tuple(sorted(gases | {name for process in self.active for name, _ in process.tof_count}))

    @property
    def null_species(self) -> int:
        """The occupant of a site that does not exist at present."""
        return len(self.species)

    @cached_property
    def occupants(self) -> int:
        """How many things a site can hold: the species and, if sites come and go, nothing."""
        has_null = len(self.layers) > 1 or any(
            action.prefix for process in self.active for action in process.actions
        )
        return len(self.species) + has_null

    @cached_property
    def initial_cell(self) -> tuple[int, ...]:
        """The occupant of each site of a cell at the start."""
        return tuple(
            self.species_names.index(site.default_species or self.default_species)
            if site.layer == self.default_layer
            else self.null_species
            for site in self.sites
        )

    def _repr_html_(self) -> str:
        from kmcgen.common.markup import html_table

        rows = [(process.name, process.otf_rate or "", process.rate) for process in self.active]
        caption = (
            f"{self.name}: {', '.join(self.species_names)} on {', '.join(self.site_labels)} "
            f"({self.dimension}D, {len(rows)} processes)"
        )
        return html_table(caption, ("process", "otf_rate", "rate constant"), rows)

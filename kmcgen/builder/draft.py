"""What a builder has collected so far."""

from dataclasses import dataclass, field

from kmcgen.builder.free_energies import Place, State
from kmcgen.builder.geometry import Geometry
from kmcgen.builder.placements import ANY
from kmcgen.builder.site_types import TypedSites
from kmcgen.model.core import Cluster, Coord, FixedTypes, Model, Parameter, Process, Profile, Species
from kmcgen.tables.energy_table import EnergyTable

IN_EV = "*eV*beta"  # ends an energy that was given in eV, to make it one over kT
COVERS, GRID = "covers", "grid"  # annotations of a model on a graph: its footprints, and what its tails count


@dataclass
class Draft:
    """The parts of a model, as the user wrote them. `assembly.py` makes the model of them."""

    name: str
    lattice: Geometry
    empty: str
    species: dict[str, Species] = field(default_factory=dict)
    footprints: dict[str, list[Coord]] = field(default_factory=dict)
    parameters: dict[str, Parameter] = field(default_factory=dict)
    steps: list[list[Process]] = field(default_factory=list)  # the copies of each
    interactions: list[list[Cluster]] = field(default_factory=list)
    coverage: dict[str, float] = field(default_factory=dict)
    types: dict[str, FixedTypes] = field(default_factory=dict)
    states: dict[tuple[str, str], State] = field(default_factory=dict)  # by kind and name
    used: set[State] = field(default_factory=set)  # by some reaction
    # What reactions have found for a kind, a species and a place. A later energy must not change it.
    looked_up: dict[tuple[str, str, Place], State | None] = field(default_factory=dict)
    waiting_tables: list[EnergyTable] = field(default_factory=list)  # they may name types that are to come
    rows_left_out: list[str] = field(default_factory=list)  # of tables, as for a higher coverage
    assumed: set[State] = field(default_factory=set)  # not given, and taken as the zero of energy
    needs_potential: list[str] = field(
        default_factory=list
    )  # the steps whose rates have it, with their lines
    electrons: list[tuple[str, float, float | None]] = field(default_factory=list)  # steps, number, transfer
    profiles: list[Profile] = field(default_factory=list)
    reverses: list[tuple[str, str]] = field(default_factory=list)  # steps that were given together
    with_own_share: set[str] = field(default_factory=set)  # steps whose bep is not the default
    base: Model | None = None  # the finished model to which all this is added
    whole: Model | None = None  # the same, before anything was taken out

    @property
    def typed_sites(self) -> TypedSites:
        return TypedSites(
            self.types, {site.name: self.lattice.members(site.name) for site in self.lattice.sites()}
        )

    def knows(self, species: str) -> bool:
        return species in self.species or (species == ANY and bool(self.types))

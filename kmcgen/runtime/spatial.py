"""What `--spatial` adds to a result: where on the surface things are, and where they happen."""

from dataclasses import dataclass, field

import numpy as np

from kmcgen.runtime.statistics import Estimates

SITE_VALUES = ("occupancy", "events", "net_events", "production")


@dataclass(frozen=True, kw_only=True)
class SiteValues:
    """An event is shared equally among the sites that it changes. Rates are per site and second."""

    occupancy: dict[str, Estimates]  # by species: the share of the time for which it is there
    events: dict[str, Estimates]  # by step
    net_events: dict[str, Estimates]  # by step, less those of its reverse
    production: dict[str, Estimates]  # by TOF


@dataclass(frozen=True, kw_only=True)
class SiteTypes(SiteValues):
    """The mean site of each type and coordination. One of which the lattice has none has NaN."""

    names: tuple[str, ...]
    coordination: tuple[int, ...]
    sites: tuple[int, ...]  # how many there are


@dataclass(frozen=True)
class Correlation:
    """How often two species lie at each distance in Å, over how often they would on independent sites."""

    distance: tuple[float, ...]
    g: Estimates


@dataclass(frozen=True, kw_only=True)
class Spatial(SiteValues):
    """A value for each site of the lattice, in the order of `Simulation.configuration.ravel()`."""

    correlation: dict[str, Correlation]
    by_site_type: SiteTypes
    snapshots: np.ndarray = field(repr=False, compare=False)  # (snapshot, site): species at random instants

"""Any model in Zacros's terms: figures in place of listed instances, and numbers in place of expressions.

A listed step becomes irreversible steps, which Zacros never clamps. A pair with `barriers=` becomes
reversible ones, with such energies of its molecules as give its two barriers.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kmcgen.errors import ModelError, Source, warn
from kmcgen.formats.zacros.entries import distinct_names
from kmcgen.formats.zacros.figures import Listed, covering, events_of, with_links
from kmcgen.formats.zacros.listing import listing_of
from kmcgen.formats.zacros.prefactors import BOLTZMANN, as_it_was_read, fitted, temperature_of
from kmcgen.model.chemistry import gases, gases_released
from kmcgen.model.core import ELECTRONS, Process
from kmcgen.model.expression import names_in, parse
from kmcgen.model.graphs.box import Box
from kmcgen.model.graphs.layout import laid_out
from kmcgen.model.graphs.matching import matches
from kmcgen.model.graphs.records import Figure, Gas, Graph, GraphCluster, Molecule, Reaction
from kmcgen.model.rates import Rates
from kmcgen.model.shares import share_between

Released = tuple[tuple[str, int], ...]


@dataclass(frozen=True)
class _Step:
    """One figure of a listed step. Its reaction has no numbers yet."""

    reaction: Reaction
    law: Process
    share: float  # of the rate, for each match
    reverse: Process | None


class _Translation:
    def __init__(self, rates: Rates, size: tuple[int, ...]) -> None:
        self.rates, self.model = rates, rates.model
        self.graph, box, self.steps, self.clusters = listing_of(rates.model)
        if not self.graph.boltzmann:
            box = with_links(
                box, [own for listed in self.steps.values() for own in listed], list(self.clusters.values())
            )
        self.box, self.real_box = box, Box(box.lattice, size)
        self.thermal = BOLTZMANN * temperature_of(rates)
        self.to_ev = 1.0 if self.graph.boltzmann else self.thermal
        self.gases = {
            name: replace(
                gas,
                energy=self.number(gas.energy, gas.source),
                pressure=self.number(gas.pressure, gas.source),
            )
            for name, gas in gases(self.model).items()
        }

    def number(self, text: str, source: Source, factor: float = 1.0) -> str:
        return repr(self.rates.energy(text, source) * factor)

    def figures(
        self, listed: Sequence[Listed], source: Source, what: str, **options: bool
    ) -> list[tuple[Figure, Listed, float]]:
        if (found := covering(self.box, listed, **options)) is None:
            raise ModelError(
                source.locate(
                    f"Zacros cannot say {what}: no links and angles tell its sites from others; write .xml"
                )
            )
        for figure, own, _ in found:
            if len({len(matches(box, figure, own.before, source)) for box in (self.box, self.real_box)}) > 1:
                raise ModelError(
                    source.locate(f"in Zacros, {what} would wrap round this lattice; use a larger size")
                )
        return found

    def listed_clusters(self) -> Iterator[GraphCluster]:
        for (energy, source), listed in self.clusters.items():
            for figure, own, share in self.figures(listed, source, "this interaction", may_pass=True):
                ways, name = max(round(1 / share), 1), "".join(names_in(parse(energy))[:1]) or "cluster"
                value = self.number(energy, source, self.to_ev * share * ways)
                yield GraphCluster(name, figure, own.before, value, ways, source=source)

    def _is_the_gas(self, name: str) -> bool:
        """Whether a TOF of this name counts what the gas of this name does."""
        declared = gases_released(self.model)
        counts = (
            (dict(law.tof_count).get(name, 0), declared.get(law.name, {}).get(name, 0)) for law in self.steps
        )
        return bool(self.graph.gases) or name not in gases(self.model) or all(a == b for a, b in counts)

    def released(self, law: Process) -> Released:
        """Zacros counts gases alone, so each TOF becomes one. At 1 bar it changes no rate."""
        found = dict(gases_released(self.model).get(law.name, {}))
        for name, weight in law.tof_count:
            if weight != round(weight):
                raise ModelError(
                    law.source.locate(f"Zacros cannot say the weight {weight:g} of {name}; use whole numbers")
                )
            name = name if self._is_the_gas(name) else f"{name}_counted"
            found[name] = round(weight)
            if name == ELECTRONS and name not in self.gases:
                warn(
                    f"Zacros has no electrons, so they are written as a gas {name}, whose pressure "
                    "means nothing"
                )
            gas = self.gases.setdefault(name, Gas(name, "0.0", "0.0"))
            if weight < 0 and name not in gases(self.model):
                self.gases[name] = replace(gas, pressure="1.0")
        return tuple((name, count) for name, count in found.items() if count)

    def constant(self, rates: Rates, law: Process) -> float:
        """Without the pressures by which Zacros will multiply it."""
        declared, divisor = gases_released(self.model).get(law.name, {}), 1.0
        for name, count in self.released(law):
            if count < 0 and name in declared:
                rates = rates.with_value(gases(self.model)[name].pressure, 1)
            elif count < 0 and not (divisor := divisor * float(self.gases[name].pressure) ** -count):
                raise ModelError(
                    law.source.locate(
                        f"in Zacros, {law.name!r} cannot take up {name} at 0 bar; --set its pressure"
                    )
                )
        return rates.constant(law) / divisor

    def _reverse_of(self, law: Process) -> Process:
        def events(listed: Sequence[Listed]) -> Counter[Hashable]:
            return Counter(event for own in listed for event in events_of(self.box, own))

        undone = events([Listed(own.sites, own.after, own.before) for own in self.steps[law]])
        for other, listed in self.steps.items():
            is_mirror = other.barriers == (law.barriers or ())[::-1] and math.isclose(
                (law.bep or 0) + (other.bep or 0), 1
            )
            takes_back = sorted(self.released(other)) == sorted((name, -n) for name, n in self.released(law))
            if is_mirror and takes_back and events(listed) == undone and not self.graph.boltzmann:
                return other
        raise ModelError(
            law.source.locate(
                f"Zacros cannot say the barriers= of {law.name!r}: it limits only a reversible step, by the "
                "energies of its molecules; leave them out"
            )
        )

    def proximity(self, law: Process, listed: Listed) -> float:
        """A model without interactions has no shares, and those that are added to its folder need some."""
        if self.clusters or self.graph.boltzmann or law.barriers:
            return law.bep or 0.0
        return law.bep or share_between(self.model, listed.before, listed.after)

    def listed_steps(self) -> Iterator[_Step]:
        done = set()
        for law, listed in self.steps.items():
            if law not in done:
                done.add(reverse := self._reverse_of(law) if law.barriers else None)
                options = {"may_pass": False, "with_reverse": reverse == law}
                for figure, own, share in self.figures(listed, law.source, f"step {law.name!r}", **options):
                    reaction = Reaction(
                        law.name,
                        figure,
                        own.before,
                        own.after,
                        self.released(law),
                        "1",
                        None,
                        "0",
                        self.proximity(law, own),
                        source=law.source,
                    )
                    yield _Step(reaction, law, share, reverse)

    def own_energies(self, steps: Sequence[_Step], clusters: Sequence[GraphCluster]) -> list[float]:
        """In eV, among the molecules of each step. Only Zacros counts them to its barrier."""
        if self.graph.boltzmann or not clusters:
            return [0.0] * len(steps)
        reactions = tuple(step.reaction for step in steps)
        layout = laid_out(
            replace(self.graph, lattice=self.box.lattice, clusters=tuple(clusters), reactions=reactions),
            self.box.size,
        )
        found = layout.zero_coverage @ [float(own.energy) / own.multiplicity for own in clusters]
        for number in (n for n in range(len(steps)) if np.ptp(found[layout.process == n]) > 1e-12):
            raise ModelError(
                steps[number].law.source.locate(
                    "Zacros cannot say this step: its own molecules interact in several ways"
                )
            )
        return [float(found[layout.process == n][0]) for n in range(len(steps))]

    def with_numbers(self, step: _Step, own_energy: float) -> Reaction:
        reaction, law, reverse = step.reaction, step.law, step.reverse

        def prefactor(rates: Rates, of: Process) -> float:
            barrier = rates.energy(of.barriers[0], of.source) if of.barriers else 0
            return self.constant(rates, of) * step.share * math.exp(barrier)

        def ratio(rates: Rates) -> float:
            there, back = prefactor(rates, law), prefactor(rates, reverse or law)
            if bool(there) != bool(back):
                raise ModelError(
                    law.source.locate(f"Zacros cannot say {law.name!r}, with barriers= and a rate of 0")
                )
            return there / back if there else 1.0

        text, barrier = fitted(self.rates, lambda rates: prefactor(rates, law), with_barrier=not reverse)
        if law.barriers:
            barrier = self.rates.energy(law.barriers[0], law.source) * self.thermal
            reaction = replace(reaction, ratio=fitted(self.rates, ratio, with_barrier=False)[0])
        return replace(reaction, prefactor=text, barrier=repr(barrier + reaction.proximity * own_energy))

    def molecule_energies(self, steps: Sequence[_Step]) -> Iterator[GraphCluster]:
        """Those of adsorbates and gases by which each reversible step has the difference of its barriers."""
        rows, wanted = list[Counter[tuple[str, str | None]]](), list[float]()
        energies: dict[tuple[str, str | None], float] = {}  # by species and type; a gas has none
        for step in (step for step in steps if step.law.barriers):
            rows.append(Counter({(name, None): count for name, count in step.reaction.gases}))
            for sign, state in ((-1, step.reaction.before), (1, step.reaction.after)):
                for name, (site,) in state:
                    rows[-1][name, step.reaction.figure.types[site]] += sign * (name != self.graph.species[0])
            forward, backward = (self.rates.energy(text, step.law.source) for text in step.law.barriers or ())
            wanted.append((forward - backward) * self.thermal)
            unknown = list(dict.fromkeys(key for row in rows for key, count in row.items() if count))
            matrix = np.array([[0.0, *(row[key] for key in unknown)] for row in rows])
            found = np.linalg.lstsq(matrix, wanted, rcond=None)[0]
            if not np.allclose(matrix @ found, wanted, atol=1e-9):
                raise ModelError(
                    step.law.source.locate(
                        f"Zacros cannot say the barriers= of {step.law.name!r}: no energies of the molecules "
                        "give them and those of any steps before it; make them agree round each cycle"
                    )
                )
            energies = dict(zip(unknown, found[1:].tolist(), strict=True))
        for (name, kind), energy in energies.items():
            if kind is None:
                self.gases[name] = replace(self.gases[name], energy=repr(energy))
            else:
                yield GraphCluster(f"{name}_{kind}", Figure((kind,)), (Molecule(name, (0,)),), repr(energy))


def in_zacros_terms(rates: Rates, size: tuple[int, ...]) -> Graph:
    """Each of its expressions is what stands in the file: one number, or seven."""
    own = _Translation(rates, size)
    clusters, steps = list(own.listed_clusters()), list(own.listed_steps())
    among_own = own.own_energies(steps, clusters)
    listed = list(map(own.with_numbers, steps, among_own))
    if held := [one.law.name for one, e in zip(steps, among_own, strict=True) if e * one.reaction.proximity]:
        warn(
            f"in Zacros, the barriers of {', '.join(dict.fromkeys(held))} hold the interactions among their "
            "own molecules, and will not follow if you change those in the folder"
        )
    clusters += own.molecule_energies(steps)
    reactions = [
        replace(
            one,
            prefactor=as_it_was_read(rates, one.prefactor, one.name),
            ratio=one.ratio and as_it_was_read(rates, one.ratio, one.name),
            barrier=own.number(one.barrier, one.source),
        )
        for one in own.graph.reactions
    ]
    names = distinct_names(one.name for one in (*reactions, *listed))
    if renamed := [
        name for name in own.gases if name.removesuffix("_counted") in set(gases(rates.model)) - {name}
    ]:
        warn(f"a TOF does not count what the gas of its name does, so it is written as {', '.join(renamed)}")
    return replace(
        own.graph,
        lattice=own.box.lattice,
        gases=tuple(own.gases.values()),
        clusters=(
            *(replace(one, energy=own.number(one.energy, one.source)) for one in own.graph.clusters),
            *clusters,
        ),
        reactions=tuple(
            replace(one, name=name) for one, name in zip([*reactions, *listed], names, strict=True)
        ),
    )

"""Random Zacros folders, and their energies and rates by brute force. It shares no code with kmcgen."""

import math
import random
from itertools import product

KB = 8.617342430749591e-5
STEPS = {"self": (0, 0), "north": (0, 1), "northeast": (1, 1), "east": (1, 0), "southeast": (1, -1)}
DENTATES = {"*": 1, "A*": 1, "B*": 1, "D**": 2, "T***": 3}
GASES = {"X": (0.0, 0.6), "Y": (-0.1, 0.4), "Z": (0.05, 0.0)}
# Cell vectors, the sites' fractions and types, and links.
LATTICES = [
    (((1, 0), (0, 1)), [(0, 0, "a")], [(1, 1, "north"), (1, 1, "east")]),
    (((1, 0), (0.5, 0.75**0.5)), [(0, 0, "a")], [(1, 1, "north"), (1, 1, "east"), (1, 1, "southeast")]),
    (
        ((1, 0), (0, 1)),
        [(0, 0, "a"), (0.5, 0.5, "b")],
        [(1, 2, "self"), (2, 1, "north"), (2, 1, "east"), (2, 1, "northeast"), (1, 1, "east")],
    ),
]


class ByHand:
    """A state is a list of (species, sites). A pattern's rows are (entity, species, dentate), or None."""

    def __init__(self, seed, explicit=False, size=None):
        self.random, self.explicit, self.T = random.Random(seed), explicit, 900.0
        self.vectors, self.cell, self.links = LATTICES[seed % len(LATTICES)]
        self.size = size or self.random.choice([(3, 3), (3, 5), (4, 3), (5, 5)])
        (na, nb), n = self.size, len(self.cell)
        self.xy, self.types = [], []
        for i, j, (u, v, kind) in product(range(na), range(nb), self.cell):
            self.xy.append([(i + u) * a + (j + v) * b for a, b in zip(*self.vectors, strict=True)])
            self.types.append(kind)
        self.near = [set() for _ in self.xy]
        for i, j, (a, b, way) in product(range(na), range(nb), self.links):
            here = (i * nb + j) * n + a - 1
            there = ((i + STEPS[way][0]) % na * nb + (j + STEPS[way][1]) % nb) * n + b - 1
            self.near[here].add(there)
            self.near[there].add(here)
        self.clusters = [self.cluster(self.random.choice([1, 2, 2, 2, 3, 3, 4])) for _ in range(16)]
        self.steps = [self.step([name], ["*"] * DENTATES[name], -1) for name in list(DENTATES)[1:]]
        for step in self.steps:
            step.update(before=step["after"], after=step["before"], ratio=step["ratio"] or 1.0)
        self.steps += [self.step(*self.change()) for _ in range(6)]

    def figure(self, n):
        """Cut from the lattice, so that it fits somewhere."""
        sites, pick = [self.random.randrange(len(self.xy))], self.random
        while len(sites) < n:
            sites.append(pick.choice(sorted(self.near[sites[-1]] - set(sites))))
        links = [(a, b) for b in range(n) for a in range(b) if sites[b] in self.near[sites[a]]]
        figure = {"n": n, "links": [(a, b) for a, b in links if b == a + 1 or pick.random() < 0.5]}
        figure["types"] = [self.types[site] for site in sites] if pick.random() < 0.6 else None
        figure["angles"] = [
            (b - 1, b, b + 1, self.direction(sites[b], sites[b + 1]) - self.direction(sites[b], sites[b - 1]))
            for b in range(1, n - 1)
            if pick.random() < 0.5
        ]
        figure["mirror"] = pick.random() < 0.7
        figure["axis"] = self.direction(*sites[:2]) if n > 1 and pick.random() < 0.15 else None
        return figure

    def names(self, n, choices):
        names = []
        while (left := n - sum(DENTATES.get(name, 1) for name in names)) > 0:
            names.append(self.random.choice([name for name in choices if DENTATES.get(name, 1) <= left]))
        return names

    def rows(self, names):
        return [
            None if name == "&" else (entity + 1, name, dentate + 1)
            for entity, name in enumerate(names)
            for dentate in range(DENTATES.get(name, 1))
        ]

    def cluster(self, n):
        names = self.names(n, ["*", "A*", "A*", "A*", "B*", "D**", "T***", "&"])
        names = ["A*", *names[1:]] if set(names) == {"&"} and n > 1 else names
        energy, g = round(self.random.uniform(-0.08, 0.1), 4), self.random.choice([1, 1, 2, 3])
        return self.figure(n) | {"rows": self.rows(names), "energy": energy, "g": g}

    def change(self):
        n = self.random.choice([2, 2, 3])
        return self.names(n, ["*", "A*", "B*", "D**"]), self.names(n, ["*", "A*", "B*", "D**"]), 1

    def step(self, before, after, released):
        pick = self.random
        return self.figure(len(self.rows(before))) | {
            "before": self.rows(before),
            "after": self.rows(after),
            "gas": (pick.choice("XY" if released < 0 else "XYZ"), released),
            "A": round(pick.uniform(1, 5), 2),
            "ratio": round(pick.uniform(0.5, 2), 2) if pick.random() < 0.7 else None,
            "E": pick.choice([0.0, 0.03, 0.1]),
            "w": pick.choice([0.0, 0.3, 0.5, 1.0]),
        }

    def direction(self, a, b):
        edges = [[n * x for x in vector] for n, vector in zip(self.size, self.vectors, strict=True)]
        images = [
            [self.xy[b][k] - self.xy[a][k] + i * edges[0][k] + j * edges[1][k] for k in (0, 1)]
            for i, j in product((-1, 0, 1), repeat=2)
        ]
        x, y = min(images, key=lambda vector: math.hypot(*vector))
        return math.degrees(math.atan2(y, x))

    def placements(self, figure):
        if "placed" not in figure:
            found = [(site,) for site in range(len(self.xy))]
            for _ in range(1, figure["n"]):
                found = [(*sites, new) for sites in found for new in self.near[sites[-1]] if new not in sites]
            figure["placed"] = [sites for sites in found if self.has_shape(figure, sites)]
        return figure["placed"]

    def has_shape(self, figure, sites):
        def same(a, b):
            return math.cos(math.radians(a - b)) > 0.9999

        def angle(a, b, c):
            return self.direction(sites[b], sites[c]) - self.direction(sites[b], sites[a])

        return (
            all(sites[b] in self.near[sites[a]] for a, b in figure["links"])
            and figure["types"] in (None, [self.types[site] for site in sites])
            and (figure["axis"] is None or same(self.direction(*sites[:2]), figure["axis"]))
            and any(
                all(same(angle(a, b, c), sign * wanted) for a, b, c, wanted in figure["angles"])
                for sign in ((1, -1) if figure["mirror"] else (1,))
            )
        )

    def molecules(self, rows, sites):
        found = {}
        for row, site in zip(rows, sites, strict=True):
            if row:
                found.setdefault(row[:2], []).append(site)
        return frozenset((name, tuple(own)) for (_, name), own in found.items())

    def counts(self, figure, rows):
        """The molecules of each match. Matches that differ only in their & sites are one."""
        key = ("counts", id(rows))
        if key not in figure:
            told = [n for n, row in enumerate(rows) if row] or [0]
            distinct = {tuple(sites[n] for n in told): sites for sites in self.placements(figure)}
            figure[key] = [(self.molecules(rows, sites), sites) for sites in distinct.values()]
        return figure[key]

    def with_vacancies(self, state):
        taken = {site for _, sites in state for site in sites}
        return frozenset(state) | {("*", (site,)) for site in range(len(self.xy)) if site not in taken}

    def energy(self, state):
        held = self.with_vacancies(state)
        return sum(
            c["energy"] / c["g"] for c in self.clusters for m, _ in self.counts(c, c["rows"]) if m <= held
        )

    def step_rates(self, state):
        held, totals, kT = self.with_vacancies(state), [], KB * self.T
        for step in self.steps:
            (gas, nu), is_reversible = step["gas"], step["ratio"] is not None
            for sign in (1, -1)[: 1 + is_reversible]:
                total = 0.0
                for needed, sites in self.counts(step, step["before" if sign > 0 else "after"]):
                    if not needed <= held:
                        continue
                    first, last = (self.molecules(step[side], sites) for side in ("before", "after"))
                    rest = held - needed
                    change = self.energy(rest | last) - self.energy(rest | first) + nu * GASES[gas][0]
                    alone = self.energy(last) - self.energy(first) + nu * GASES[gas][0]
                    barrier = step["E"] + step["w"] * (change - alone)
                    if is_reversible:
                        barrier = max(0, change, barrier) - change * (sign < 0)
                    pressure = (2 * GASES[gas][1]) ** abs(nu) if sign * nu < 0 else 1
                    total += (
                        step["A"] / (step["ratio"] if sign < 0 else 1) * pressure * math.exp(-barrier / kT)
                    )
                totals.append(total)
        return totals

    def figure_text(self, figure):
        lines = [
            f"sites {figure['n']}",
            "neighboring " + " ".join(f"{a + 1}-{b + 1}" for a, b in figure["links"]),
        ]
        lines += ["site_types " + " ".join(figure["types"] or [])] * bool(figure["types"])
        lines += [f"angles {a + 1}-{b + 1}-{c + 1}:{angle}" for a, b, c, angle in figure["angles"]]
        lines += ["no_mirror_images"] * (not figure["mirror"])
        return lines + [f"absl_orientation 1-2:{figure['axis']}"] * (figure["axis"] is not None)

    def lattice_text(self):
        names = ["n_site_types 2", "site_type_names a b"]
        if self.explicit:
            rows = [
                f"{n + 1} {x} {y} {kind} {len(near)} " + " ".join(str(other + 1) for other in near)
                for n, ((x, y), kind, near) in enumerate(zip(self.xy, self.types, self.near, strict=True))
            ]
            edges = [f"{n * x} {n * y}" for n, (x, y) in zip(self.size, self.vectors, strict=True)]
            head = ["lattice explicit", "cell_vectors", *edges, f"n_sites {len(rows)}", "max_coord 8", *names]
            return [*head, "lattice_structure", *rows, "end_lattice_structure", "end_lattice"]
        return [
            "lattice periodic_cell", "cell_vectors", *(f"{x} {y}" for x, y in self.vectors), *names,
            "repeat_cell {} {}".format(*self.size), f"n_cell_sites {len(self.cell)}",
            "site_types " + " ".join(kind for *_, kind in self.cell),
            "site_coordinates", *(f"{u} {v}" for u, v, _ in self.cell), "neighboring_structure",
            *(f"{a}-{b} {way}" for a, b, way in self.links), "end_neighboring_structure", "end_lattice",
        ]  # fmt: skip

    def write(self, folder):
        def state(keyword, rows):
            return [keyword, *(" ".join(map(str, row or "&&&")) for row in rows)]

        energetics, mechanism = [], []
        for n, c in enumerate(self.clusters):
            energetics += [f"cluster c{n}", *self.figure_text(c), *state("lattice_state", c["rows"])]
            energetics += [f"graph_multiplicity {c['g']}", f"cluster_eng {c['energy']}", "end_cluster"]
        for n, s in enumerate(self.steps):
            kind = "reversible_step" if s["ratio"] else "step"
            mechanism += [f"{kind} s{n}", "gas_reacs_prods {} {}".format(*s["gas"]), *self.figure_text(s)]
            mechanism += [*state("initial", s["before"]), *state("final", s["after"]), f"pre_expon {s['A']}"]
            mechanism += [f"pe_ratio {s['ratio']}"] * bool(s["ratio"])
            mechanism += [f"activ_eng {s['E']}", f"prox_factor {s['w']}", f"end_{kind}"]
        simulation = [
            f"temperature {self.T}", "pressure 2", "n_gas_species 3", "gas_specs_names " + " ".join(GASES),
            "gas_energies " + " ".join(str(e) for e, _ in GASES.values()),
            "gas_molar_fracs " + " ".join(str(x) for _, x in GASES.values()),
            "n_surf_species 4", "surf_specs_names A* B* D** T***", "surf_specs_dent 1 1 2 3", "finish",
        ]  # fmt: skip
        files = {
            "simulation": simulation,
            "lattice": self.lattice_text(),
            "energetics": ["energetics", *energetics, "end_energetics"],
            "mechanism": ["mechanism", *mechanism, "end_mechanism"],
        }
        folder.mkdir(exist_ok=True)
        for name, lines in files.items():
            (folder / f"{name}_input.dat").write_text("\n".join(lines))
        return folder


def molecules_of(occupants, names=tuple(DENTATES), most_dentates=3):
    """From the occupants of a checkpoint, as docs/format.md describes them."""
    found = {}
    for site, occupant in enumerate(occupants.tolist()):
        mark, species = divmod(occupant, len(names))
        first, dentate = divmod(mark, most_dentates)
        if species:
            found.setdefault((names[species], first or -site), {})[dentate] = site
    return [(name, tuple(sites[n] for n in sorted(sites))) for (name, _), sites in found.items()]


def seed_file(folder, molecules):
    """The molecules' sites count from 1."""
    lines = [f"seed_on_sites {name} {' '.join(map(str, sites))}" for name, sites in molecules]
    (folder / "state_input.dat").write_text("\n".join(["initial_state", *lines, "end_initial_state"]))

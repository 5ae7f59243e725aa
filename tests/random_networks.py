"""Random reaction networks that the exact solver can do. Each is a draw of steps and rates from one list."""

from functools import cache

import numpy as np

import kmcgen

HOP = "{0}@top + empty@top -> empty@top + {0}@top"
# Each step that may go both ways: its reaction, what it does to (A, B, C), and the share of draws with it.
REVERSIBLE = {
    "A_ads": ("-> A@top", (1, 0, 0), 1),
    "B_ads": ("-> B@top + B@top", (0, 2, 0), 0.6),
    "B_single": ("-> B@top", (0, 1, 0), 0.5),
    "join": ("A@top + B@top -> C@top + empty@top", (-1, -1, 1), 0.7),
    "turn": ("A@top -> C@top", (-1, 0, 1), 0.5),
}
# These are slow. The first two make P, and the last Q.
IRREVERSIBLE = {
    "C_off": ("C@top ->", "P", 1),
    "AB_off": ("A@top + B@top ->", "P", 0.5),
    "AA_off": ("A@top + A@top ->", "Q", 0.4),
}


@cache
def network(lattice="chain", interacting=False):
    """On five sites. A piece is cut from the chain, so its ends have one neighbour."""
    chain = kmcgen.Lattice.chain()
    if lattice == "piece":
        model = kmcgen.ModelBuilder("random", chain.cut(5), ["A", "B", "C"])
    else:
        model = kmcgen.ModelBuilder("random", chain, ["A", "B", "C"], size=5)

    def shell(reaction):
        return {"shell": 1} if "+" in reaction else {}

    for name, (reaction, _, _) in REVERSIBLE.items():
        model.parameters(**{f"f_{name}": 1, f"b_{name}": 1})
        model.step(name, reaction, f"f_{name}", reverse=(f"{name}_back", f"b_{name}"), **shell(reaction))
    for name, (reaction, tof, _) in IRREVERSIBLE.items():
        model.parameters(**{f"f_{name}": 1})
        model.step(name, reaction, f"f_{name}", tof=tof, **shell(reaction))
    for name in "ABC":
        model.parameters(**{f"f_{name}_hop": 1})
        model.step(f"{name}_hop", HOP.format(name), f"f_{name}_hop", shell=1)
    if interacting:
        model.parameters(T=500, E_AA=0, E_AB=0)
        model.interaction("A@top + A@top", "E_AA", shell=1)
        model.interaction("A@top + B@top", "E_AB", shell=1)
    return model.build()


def drawn_parameters(seed, fast=(4, 10), interacting=False):
    """Half of the reversible steps and hops are faster than the rest, by a number of decades within `fast`.

    Equilibrium constants come from a free energy for each species, so no cycle of them is driven.
    """
    random = np.random.default_rng(seed)
    while True:
        energies, rates = random.uniform(-2.5, 2.5, 3), {}

        def speed(share):
            is_there, is_fast = random.random(2) < (share, 0.5)
            return is_there * 10 ** random.uniform(*(fast if is_fast else (-1, 1)))

        for name, (_, change, share) in REVERSIBLE.items():
            rate, half = speed(share), np.exp(-energies @ change / 2)
            rates |= {f"f_{name}": rate * half, f"b_{name}": rate / half}
        for name, (_, _, share) in IRREVERSIBLE.items():
            rates[f"f_{name}"] = (random.random() < share) * 10 ** random.uniform(-1, 1)
        rates |= {f"f_{name}_hop": speed(0.8) for name in "ABC"}
        has_b = rates["f_B_ads"] or rates["f_B_single"]
        makes_p = rates["f_turn"] or (has_b and (rates["f_join"] or rates["f_AB_off"]))
        if makes_p and max(rates.values()) > 10 ** (sum(fast) / 2):
            break
    if interacting:
        rates |= dict(zip(("E_AA", "E_AB"), random.uniform(-0.05, 0.1, 2), strict=True))
    return {name: float(value) for name, value in rates.items()}

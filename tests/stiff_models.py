"""Stiff models that differ in kind, each small enough for the exact solver."""

import kmcgen


def tiers():
    """Two tiers of fast steps, six decades apart, before a slow reaction."""
    model = kmcgen.ModelBuilder("tiers", kmcgen.Lattice.chain(), ["A", "B"], size=6)
    model.parameters(p_A=1)
    model.step("A_ads", "-> A@top", "1e12*p_A", reverse=("A_des", 2e12))
    model.step("flip", "A@top -> B@top", 1e6, reverse=("flop", 3e6))
    model.step("couple", "B@top + B@top ->", 1, shell=1, tof="B2")
    return model.build()


def diffusion():
    """Fast hops bring rare adsorbates together."""
    model = kmcgen.ModelBuilder("diffusion", kmcgen.Lattice.chain(), ["A"], size=12)
    model.step("ads", "-> A@top", 0.2, reverse=("des", 2))
    model.step("hop", "A@top + empty@top -> empty@top + A@top", 1e9, shell=1)
    model.step("couple", "A@top + A@top ->", 20, shell=1, tof="A2")
    return model.build()


def competition():
    """A's exchange is balanced, yet matters: only the speed at which it lets go limits B's way in."""
    model = kmcgen.ModelBuilder("competition", kmcgen.Lattice.chain(), ["A", "B", "C"], size=5)
    model.step("A_ads", "-> A@top", 2e4, reverse=("A_des", 1e3))
    model.step("B_ads", "-> B@top", 1e3)
    model.step("B_des", "B@top -> C@top", 1e5)
    model.step("C_des", "C@top ->", 1e5, tof="out")
    model.step("swap", "A@top + empty@top -> empty@top + A@top", 1e9, shell=1)
    return model.build()


def trap():
    """The start flickers between two forms that it hardly ever leaves, and never comes back to."""
    model = kmcgen.ModelBuilder("trap", kmcgen.Lattice.chain(), ["A", "B", "S", "T"], size=20)
    model.parameters(k_escape=1e-3)
    model.step("flicker", "S@top -> T@top", 1e12, reverse=("back", 1e12))
    model.step("escape", "T@top ->", "k_escape")
    model.step("ads", "-> A@top", 1e7, reverse=("des", 1e7))
    model.step("turn", "A@top -> B@top", 1)
    model.step("leave", "B@top ->", 1, tof="out")
    model.initial_coverage({"S@top": 1})
    return model.build()

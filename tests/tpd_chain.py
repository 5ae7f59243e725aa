"""TPD from a chain with repelling neighbours and infinitely fast hops, which can be solved exactly."""

import numpy as np
from scipy.integrate import solve_ivp

import kmcgen

BOLTZMANN = 1.3806488e-23 / 1.602176565e-19
RUN = {"time": 100, "program": {"T": "300+2*t"}, "points": 25}


def model(size=2000):
    chain = kmcgen.ModelBuilder("tpd", kmcgen.Lattice.chain(), ["CO"], size=size)
    chain.parameters(T=300, E_des=1.2, E_hop=0.3, eps=0.08)
    chain.step("des", "CO@top ->", kmcgen.arrhenius("E_des", 1e13), tof="CO")
    chain.step("hop", "CO@top -> CO@top", kmcgen.arrhenius("E_hop", 1e13), shell=1)
    chain.interaction("CO@top + CO@top", "eps")
    chain.initial_coverage({"CO@top": 0.9})
    return chain.build()


def coverage(times, E_des=1.2, eps=0.08, start=0.9):
    """In one dimension, the quasi-chemical approximation is exact."""

    def change(t, y):
        beta, theta = 1 / (BOLTZMANN * (300 + 2 * t)), np.exp(y[0])
        root = np.sqrt(1 + 4 * theta * (1 - theta) * np.expm1(-beta * eps))
        vacant = 2 * (1 - theta) / (1 + root)  # the chance that a molecule's neighbour is
        return [-1e13 * np.exp(-beta * E_des) * (vacant + (1 - vacant) * np.exp(beta * eps)) ** 2]

    found = solve_ivp(change, (0, times[-1]), [np.log(start)], "LSODA", times, rtol=1e-10, atol=1e-12)
    return np.exp(found.y[0])


def spectrum(points=25, **parameters):
    return -np.diff(coverage(np.linspace(0, 100, points + 1), **parameters)) * points / 100


def slopes(name):
    value = {"E_des": 1.2, "eps": 0.08}[name]
    return (spectrum(**{name: value + 1e-5}) - spectrum(**{name: value - 1e-5})) / 2e-5

"""The two fits, against known answers.

python benchmarks/fits.py spectra [--seeds N] [--size N]   two energies from three TPD spectra, on all cores
python benchmarks/fits.py simplex [--size N]               the same on one core, beside Nelder-Mead
python benchmarks/fits.py structures                       an expansion of DFT energies, on unseen structures
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import ase.io
import numpy as np
from common import SHARED, machine, row, table
from scipy.optimize import minimize

import kmcgen

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import tpd_chain

TRUE, START, WIDTHS = ({"E_des": e, "eps": eps} for e, eps in ((1.2, 0.08), (1.1, 0.03), (0.2, 0.1)))
COVERAGES = (0.3, 0.6, 0.9)
NOISE = 0.03  # of a spectrum's height


def measured(seed: int) -> list[dict]:
    """From the exact spectra of a chain with fast hops. Each value is a mean over 4 s."""
    random, rows = np.random.default_rng(seed), []
    for start in COVERAGES:
        exact = -np.diff(tpd_chain.coverage(np.linspace(0, 100, 26), start=start)) / 4
        error, how = NOISE * exact.max(), {"program": "T=300+2*t", "cover": f"CO@top={start}", "duration": 4}
        for number, value in enumerate(random.normal(exact, error), 1):
            rows.append(how | {"time": 4 * number, "quantity": "CO", "value": value, "error": error})
    return rows


def fitted(seed: int, size: int, **options: object) -> kmcgen.ParameterFit:
    model = tpd_chain.model(size)
    return kmcgen.fit(model, measured(seed), free=WIDTHS, parameters=START, seed=seed, **options)


def spectra(seeds: int, size: int) -> None:
    kmcgen.Simulation(tpd_chain.model(size))  # the build is not timed
    table(
        f"Three spectra on {size} sites; the truth is {TRUE}",
        ["seed", "seconds", "evaluations", *TRUE, "chi2"],
    )
    for seed in range(1, seeds + 1):
        began, found = time.perf_counter(), fitted(seed, size)
        chi2 = f"{found.chi2:.0f} for {found.degrees_of_freedom:.0f}"
        row(seed, f"{time.perf_counter() - began:.0f}", found.evaluations, *found.parameters.values(), chi2)


def simplex(_seeds: int, size: int) -> None:
    """Nelder-Mead has `transient` as it comes, and one seed. It ends once it is as small as the errors."""
    kmcgen.Simulation(model := tpd_chain.model(size))
    table(f"The same fit on {size} sites", ["method", "CPU seconds", "evaluations", *TRUE])
    began, found = time.process_time(), fitted(1, size, workers=1)
    row("fit", f"{time.process_time() - began:.0f}", found.evaluations, *found.parameters.values())
    values, errors = np.transpose([(own["value"], own["error"]) for own in measured(1)])
    start, widths = (np.array(list(own.values())) for own in (START, WIDTHS))

    def cost(point: np.ndarray) -> float:
        parameters, options = dict(zip(TRUE, point, strict=True)), tpd_chain.RUN | {"workers": 1}
        runs = (kmcgen.transient(model, None, parameters, cover={"CO@top": c}, **options) for c in COVERAGES)
        predicted = np.array([own.value for run in runs for own in run.tof["CO"]])
        return np.sum(((predicted - values) / errors) ** 2) + np.sum(((point - start) / widths) ** 2)

    began, size_of_errors = time.process_time(), max(own.error for own in found.parameters.values())
    ending = {"xatol": size_of_errors, "fatol": np.inf}
    first = start + np.vstack([[0, 0], np.diag(widths) / 2])
    other = minimize(cost, start, method="Nelder-Mead", options=ending | {"initial_simplex": first})
    row("Nelder-Mead", f"{time.process_time() - began:.0f}", other.nfev, *(f"{x:.4f}" for x in other.x))


def structures(_seeds: int, _size: int) -> None:
    model, every = SHARED / "cases/pt111_n_no.py", ase.io.read(SHARED / "data/pt111_n_no.extxyz", ":")
    began, whole = time.perf_counter(), kmcgen.clusters(model, every)
    table("N and NO on Pt(111)", ["fitted", "terms", "seconds", "meV a site", "95% intervals that hold"])
    row(
        len(every), len(whole.terms), f"{time.perf_counter() - began:.0f}", f"{1000 * whole.cv_error:.1f}", ""
    )
    sites = np.array([own.sites for own in whole.structures])
    folds = np.random.default_rng(1).permutation(len(every)) % 5
    for name, parts in (
        ("four fifths", [folds != n for n in range(5)]),
        ("one fifth", [folds == 0]),
        ("cells of under 9 sites", [sites < 8.5]),
    ):
        misses, errors = [], []
        for part in parts:
            known, later = ([every[n] for n in np.flatnonzero(own)] for own in (part, ~part))
            found = kmcgen.clusters(model, known, predict=later)
            for atoms, own, count in zip(later, found.predicted, sites[~part], strict=True):
                misses.append((own.value - atoms.get_potential_energy()) / count)
                errors.append(own.error / count)
        holds = np.mean(np.abs(misses) < 1.96 * np.array(errors))
        row(name, len(found.terms), "", f"{1000 * np.sqrt(np.mean(np.square(misses))):.1f}", f"{holds:.1%}")


if __name__ == "__main__":
    sections = {own.__name__: own for own in (spectra, simplex, structures)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("section", choices=sections)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--size", type=int, default=2000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", kmcgen.KmcgenWarning)
    print(machine())
    sections[arguments.section](arguments.seeds, arguments.size)

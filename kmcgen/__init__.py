"""Lattice kinetic Monte Carlo, with every degree of rate control.

The names in `__all__` are the public interface. They are imported on first use, so that the
command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from kmcgen.version import __version__

if TYPE_CHECKING:
    from kmcgen.analysis.by_hand import sample_cfd, sample_irf, sample_tac
    from kmcgen.analysis.results import Sensitivity, SensitivityResult, Verdict
    from kmcgen.errors import BuildError, KmcgenError, KmcgenWarning, ModelError
    from kmcgen.formats.files import load, save
    from kmcgen.model.builder import ModelBuilder
    from kmcgen.model.core import Model
    from kmcgen.model.geometry import Lattice
    from kmcgen.model.rate_laws import adsorption, arrhenius
    from kmcgen.runtime.averages import RunResult
    from kmcgen.runtime.simulation import Simulation
    from kmcgen.runtime.statistics import Estimate
    from kmcgen.study.points import exact, sensitivity
    from kmcgen.study.report import report
    from kmcgen.study.single_run import run
    from kmcgen.study.storage import open_results
    from kmcgen.study.surface import plot_lattice, to_atoms
    from kmcgen.study.sweeps import sweep
    from kmcgen.study.tables import export_results

__all__ = [
    "BuildError", "Estimate", "KmcgenError", "KmcgenWarning", "Lattice", "Model", "ModelBuilder",
    "ModelError", "RunResult", "Sensitivity", "SensitivityResult", "Simulation", "Verdict",
    "__version__", "adsorption", "arrhenius", "exact", "export_results", "load", "open_results",
    "plot_lattice", "report", "run", "sample_cfd", "sample_irf", "sample_tac", "save",
    "sensitivity", "sweep", "to_atoms",
]  # fmt: skip

_HOMES = {
    "analysis.by_hand": "sample_cfd sample_irf sample_tac",
    "analysis.results": "Sensitivity SensitivityResult Verdict",
    "errors": "BuildError KmcgenError KmcgenWarning ModelError",
    "formats.files": "load save",
    "model.builder": "ModelBuilder",
    "model.core": "Model",
    "model.geometry": "Lattice",
    "model.rate_laws": "adsorption arrhenius",
    "runtime.averages": "RunResult",
    "runtime.simulation": "Simulation",
    "runtime.statistics": "Estimate",
    "study.points": "exact sensitivity",
    "study.single_run": "run",
    "study.report": "report",
    "study.storage": "open_results",
    "study.surface": "plot_lattice to_atoms",
    "study.sweeps": "sweep",
    "study.tables": "export_results",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"kmcgen.{home}"), name)
    raise AttributeError(f"module 'kmcgen' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)

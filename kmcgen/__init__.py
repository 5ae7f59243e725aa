"""Lattice kinetic Monte Carlo, with every degree of rate control.

The names in `__all__` are the public interface. They are imported on first use, so that the
command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from kmcgen.common.version import __version__

if TYPE_CHECKING:
    from kmcgen.analysis.drivers.single_samplers import sample_cfd, sample_irf, sample_tac
    from kmcgen.analysis.results import Sensitivity, SensitivityResult, Verdict
    from kmcgen.analysis.transient_result import TransientResult, TransientSeries
    from kmcgen.builder.lattice import Lattice
    from kmcgen.builder.rate_laws import adsorption, arrhenius
    from kmcgen.errors import BuildError, KmcgenError, KmcgenWarning, ModelError
    from kmcgen.fitting.results import ClusterFit, ParameterFit
    from kmcgen.formats.model_files import ModelBuilder, load
    from kmcgen.model.core import Model
    from kmcgen.runtime.averages import RunResult
    from kmcgen.runtime.simulation import Simulation
    from kmcgen.runtime.statistics import Estimate
    from kmcgen.study.cluster_study import clusters
    from kmcgen.study.figures.atoms import to_atoms
    from kmcgen.study.figures.catalogue import plot
    from kmcgen.study.figures.report import report
    from kmcgen.study.figures.surface import plot_lattice
    from kmcgen.study.fit_study import fit
    from kmcgen.study.saving import save
    from kmcgen.study.single_point import exact, meanfield, sensitivity
    from kmcgen.study.single_run import run
    from kmcgen.study.storage.draws import UncertaintyResult
    from kmcgen.study.storage.result_file import open_results
    from kmcgen.study.storage.tables import export_results
    from kmcgen.study.sweeps import sweep
    from kmcgen.study.transients import transient
    from kmcgen.study.uncertainty_study import uncertainty

__all__ = [
    "BuildError", "ClusterFit", "Estimate", "KmcgenError", "KmcgenWarning", "Lattice", "Model",
    "ModelBuilder", "ModelError", "ParameterFit", "RunResult", "Sensitivity", "SensitivityResult",
    "Simulation", "TransientResult", "TransientSeries", "UncertaintyResult", "Verdict", "__version__",
    "adsorption", "arrhenius", "clusters", "exact", "export_results", "fit", "load", "meanfield",
    "open_results", "plot", "plot_lattice", "report", "run", "sample_cfd", "sample_irf", "sample_tac", "save",
    "sensitivity", "sweep", "to_atoms", "transient", "uncertainty",
]  # fmt: skip

_HOMES = {
    "analysis.drivers.single_samplers": "sample_cfd sample_irf sample_tac",
    "analysis.results": "Sensitivity SensitivityResult Verdict",
    "analysis.transient_result": "TransientResult TransientSeries",
    "study.transients": "transient",
    "errors": "BuildError KmcgenError KmcgenWarning ModelError",
    "formats.model_files": "ModelBuilder load",
    "study.saving": "save",
    "model.core": "Model",
    "builder.lattice": "Lattice",
    "builder.rate_laws": "adsorption arrhenius",
    "runtime.averages": "RunResult",
    "runtime.simulation": "Simulation",
    "runtime.statistics": "Estimate",
    "study.single_point": "exact meanfield sensitivity",
    "study.uncertainty_study": "uncertainty",
    "study.storage.draws": "UncertaintyResult",
    "study.single_run": "run",
    "study.figures.catalogue": "plot",
    "study.figures.report": "report",
    "study.storage.result_file": "open_results",
    "study.figures.surface": "plot_lattice",
    "study.figures.atoms": "to_atoms",
    "study.sweeps": "sweep",
    "study.cluster_study": "clusters",
    "study.fit_study": "fit",
    "fitting.results": "ClusterFit ParameterFit",
    "study.storage.tables": "export_results",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"kmcgen.{home}"), name)
    raise AttributeError(f"module 'kmcgen' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)

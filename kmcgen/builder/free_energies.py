"""Gases, adsorbates and transition states, and their free energies as expressions in T."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kmcgen.errors import Located, ModelError, excerpt, warn
from kmcgen.model.thermochemistry import BOLTZMANN_EV

if TYPE_CHECKING:
    from ase import Atoms

GAS, ADSORBATE, TRANSITION_STATE = "gas", "adsorbate", "transition state"
Frequencies = Sequence[float | complex] | None

_LOOSE_MODE = 300  # 1/cm; translations and rotations come out of a calculation below this
_REFERENCE = 500.0  # K; any will do, since translation and rotation follow a power of T
# The symmetry number and the spin of common gases, by ASE's names.
_SYMMETRY_AND_SPIN = {
    "H2": (2, 0), "N2": (2, 0), "O2": (2, 1), "Cl2": (2, 0), "CO": (1, 0),
    "NO": (1, 0.5), "HCl": (1, 0), "CO2": (2, 0), "N2O": (1, 0), "NO2": (2, 0.5),
    "SO2": (2, 0), "H2O": (2, 0), "H2O2": (2, 0), "NH3": (3, 0), "HCN": (1, 0),
    "CH4": (12, 0), "C2H2": (2, 0), "C2H4": (4, 0), "C2H6": (6, 0), "C3H8": (2, 0),
    "C6H6": (12, 0), "H2CO": (2, 0), "HCOOH": (1, 0), "CH3OH": (1, 0), "CH3CHO": (1, 0),
    "CH3CH2OH": (1, 0),
}  # fmt: skip
_SPELLINGS = {"CH2O": "H2CO", "HCHO": "H2CO", "C2H5OH": "CH3CH2OH"}


def identifier(name: str) -> str:
    return re.sub(r"\W", "_", name)


@dataclass(frozen=True)
class State(Located):
    kind: str
    name: str
    energy: str
    wavenumbers: tuple[float, ...] | None  # None: the energy is the free energy, at every T
    motion: str = ""  # the free energy of a gas's translation and rotation, at 1 bar

    @property
    def key(self) -> str:
        return {GAS: "{}_gas", TRANSITION_STATE: "TS_{}"}.get(self.kind, "{}").format(identifier(self.name))

    @property
    def parameters(self) -> dict[str, str]:
        modes = {} if self.wavenumbers is None else {f"f_{self.key}": str(list(self.wavenumbers))}
        return {f"E_{self.key}": self.energy} | modes

    @property
    def free_energy(self) -> str:
        return f"E_{self.key}" if self.wavenumbers is None else f"GibbsAds_{self.key}{self.motion}"


def real_wavenumbers(kind: str, name: str, frequencies: Frequencies, where: str) -> tuple[float, ...] | None:
    """A transition state's one imaginary mode is left out. It may be written as a negative number."""
    if frequencies is None:
        return None
    try:
        modes = np.array(frequencies, dtype=complex)
    except (TypeError, ValueError):
        modes = np.array(math.nan)
    if modes.ndim != 1 or not np.isfinite(modes).all():
        raise ModelError(
            f"{where}the frequencies of {name} must be a list of wavenumbers in 1/cm, not "
            f"{excerpt(str(frequencies))}"
        )
    imaginary = int(np.count_nonzero((modes.imag != 0) | (modes.real < 0)))
    if kind != GAS and imaginary > (kind == TRANSITION_STATE):
        raise ModelError(
            f"{where}the {kind} {name} has {imaginary} imaginary mode(s); relax it further, or replace them"
        )
    if kind != GAS and np.any(modes == 0):
        warn(f"{where}{name} has a frequency of 0, which is left out")
    real = modes.real[(modes.imag == 0) & (modes.real > 0)]
    if kind == GAS and np.abs(modes[(modes.imag != 0) | (modes.real < 0)]).max(initial=0) > _LOOSE_MODE:
        raise ModelError(f"{where}the gas {name} has an imaginary vibration; relax it further")
    if len(real) and real.max() < 1:
        raise ModelError(f"{where}the frequencies of {name} look like eV; give them in 1/cm")
    return tuple(sorted(real.tolist(), reverse=True))


def _molecule(name: str, where: str) -> "Atoms":
    from ase import Atoms
    from ase.build import molecule
    from ase.data import atomic_numbers

    try:
        return Atoms(name) if name in atomic_numbers else molecule(_SPELLINGS.get(name, name))
    except (KeyError, NotImplementedError):
        raise ModelError(
            f"{where}ASE does not know the shape of {name}; give it as gas(..., atoms=...)"
        ) from None


def ideal_gas(
    name: str,
    wavenumbers: tuple[float, ...],
    atoms: Any,
    symmetry: int | None,
    spin: float | None,
    where: str,
) -> tuple[tuple[float, ...], str]:
    """Its vibrations, which are the highest modes; and the free energy of its other motions, from ASE."""
    from ase import Atoms
    from ase.thermochemistry import IdealGasThermo

    atoms = _molecule(name, where) if atoms is None else atoms
    if not isinstance(atoms, Atoms) or not len(atoms):
        raise ModelError(f"{where}atoms= takes the molecule as ase.Atoms")
    atoms = Atoms(atoms.numbers, atoms.positions, masses=atoms.get_masses())
    usual = _SYMMETRY_AND_SPIN.get(_SPELLINGS.get(name, name), (1 if len(atoms) == 1 else None, None))
    symmetry, spin = usual[0] if symmetry is None else symmetry, usual[1] if spin is None else spin
    if symmetry is None or spin is None or symmetry < 1 or spin < 0:
        raise ModelError(
            f"{where}give the symmetry number and spin of {name}, as gas(..., symmetry=1, spin=0)"
        )
    inertia = atoms.get_moments_of_inertia()
    rotations = 0 if len(atoms) == 1 else 2 if inertia.min() < 1e-3 * inertia.max() else 3
    if len(wavenumbers) < (count := 3 * len(atoms) - 3 - rotations):
        raise ModelError(f"{where}{name} has {count} vibrations, and only {len(wavenumbers)} are given")
    # Modes so stiff that they add only their zero-point energy.
    thermo = IdealGasThermo(
        [10.0] * count,
        "monatomic" if not rotations else "linear" if rotations == 2 else "nonlinear",
        atoms=atoms,
        symmetrynumber=symmetry,
        spin=spin,
    )
    motion = float(thermo.get_gibbs_energy(_REFERENCE, 1e5, verbose=False)) - 5.0 * count
    power = (5 + rotations) / 2
    return wavenumbers[
        :count
    ], f" + T*({motion / _REFERENCE!r} - {power * BOLTZMANN_EV!r}*log(T/{_REFERENCE}))"

"""Common rate constants, as expressions in the model's parameters. They need a parameter T."""

from kmcgen.model.rates import as_text

Term = float | str


def arrhenius(barrier: Term, prefactor: Term = "kboltzmann*T/h") -> str:
    """The rate constant of an activated step, as an expression for `ModelBuilder.step`.

    barrier: in eV; a number, or the name of a parameter, as in `arrhenius("E_des", 1e13)`.
    prefactor: in 1/s; by default Eyring's kT/h.
    """
    return f"({as_text(prefactor)})*exp(-beta*({as_text(barrier)})*eV)"


def adsorption(pressure: Term, gas: str, area: Term, sticking: Term = 1) -> str:
    """Hertz-Knudsen flux onto one site: pressure in bar, the gas's formula, area in square Å."""
    return impingement(pressure, f"m_{gas}", area, sticking)


def impingement(pressure: Term, mass: str, area: Term, sticking: Term) -> str:
    """The same, for a mass in atomic mass units."""
    flux = f"({as_text(pressure)})*bar/sqrt(2*pi*{mass}*umass/beta)"
    return f"({as_text(sticking)})*({as_text(area)})*angstrom**2*{flux}"

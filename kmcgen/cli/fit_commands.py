"""Commands that fit a model: to the energies of structures, and to measurements."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import kmcgen
from kmcgen.cli import options as o
from kmcgen.study.options import Execution, Start

if TYPE_CHECKING:
    from kmcgen.fitting.results import ClusterFit, ParameterFit

_STRONG = 0.8  # a correlation that is worth a line
Fitted = Annotated[
    str | None,
    Option(
        "--output",
        "-o",
        metavar="MODEL.xml",
        help="Write the fitted model, and beside it its covariance and figures.",
    ),
]


def _print_files(output: str | None) -> None:
    from kmcgen.study.fit_files import covariance_file

    if output is None:
        print("\n-o MODEL.xml writes the fitted model, its covariance and figures.")
    else:
        print(f"\nWrote {output}, and figures beside it. For what survives the errors of the fit:")
        print(f"  kmcgen uncertainty {output} --covariance {covariance_file(output)}")


def _print_expansion(result: "ClusterFit", output: str | None) -> None:
    from kmcgen.cli.table import print_section, print_table

    print_table(("term", "energy in eV"), ((name, str(own)) for name, own in result.terms.items()))
    print_section(("lone adsorbate", "energy in eV"), ((n, str(own)) for n, own in result.one_body.items()))
    print("These are on the structures' own scale, and are not written: the model's rates have them already.")
    print_section(
        ("structure to predict", "energy in eV"),
        ((str(n), str(own)) for n, own in enumerate(result.predicted)),
    )
    print_section(("left out", "why"), list(result.left_out.items()))
    print(
        f"\nCross-validation error: {1000 * result.cv_error:.2g} meV a site, from "
        f"{len(result.structures)} structures"
    )
    _print_files(output)


def _print_fit(result: "ParameterFit", output: str | None) -> None:
    from kmcgen.cli.table import print_section, print_table
    from kmcgen.errors import warn

    names, words = list(result.parameters), {True: "leans on the prior", False: ""}
    rows = (
        (n, str(result.parameters[n]), str(result.priors[n]), words[n in result.undetermined]) for n in names
    )
    print_table(("parameter", "fitted", "prior", ""), rows)
    print_section(
        ("free scale", "signal for a value of 1"), ((n, str(own)) for n, own in result.scales.items())
    )
    strong = (
        (f"{names[m]}, {names[n]}", f"{row[m]:.3f}")
        for n, row in enumerate(result.correlation)
        for m in range(n)
        if abs(row[m]) > _STRONG
    )
    print_section(("correlated", "by"), strong)
    verdict = (
        "not converged" if not result.converged else "it fits" if result.fits else "the model does not fit"
    )
    print(f"\nchi2 = {result.chi2:.4g} for {result.degrees_of_freedom:.3g} degrees of freedom: {verdict}")
    print(
        f"It took {result.evaluations} evaluations"
        + f", and {result.kmc_steps:.2g} kMC steps" * bool(result.kmc_steps)
    )
    if result.converged and result.fits:
        _print_files(output)
    for note in result.notes:
        warn(note)


@o.taking("_seed", "_workers")
def clusters(
    structures: Annotated[
        list[str], Argument(metavar="STRUCTURES...", help="Files or folders that ASE reads, with energies.")
    ],
    predict: Annotated[
        list[str] | None, Option(metavar="FILE", help="Predict the energies of these structures.")
    ] = None,
    output: Fitted = None,
    reach: Annotated[
        str | None,
        Option(
            "--range",
            metavar="PAIRS[,TRIOS]",
            help="Propose terms up to these lengths in Å; 8,0 has no trios.",
        ),
    ] = None,
    formula: Annotated[
        list[str] | None, Option(metavar="SPECIES=FORMULA", help="The atoms of a species, as in A=CO.")
    ] = None,
    as_json: o.Json = False,
    **options: Any,
) -> None:
    """Fit lateral interactions to the energies of DFT structures."""
    options |= {"predict": predict or None, "range": reach, "formula": o.assignments("--formula", formula)}
    result = kmcgen.clusters(structures=structures, output=output, **options)
    if as_json:
        o.print_json(result.to_dict())
    else:
        _print_expansion(result, output)


@o.taking(Start, "per", "products", "max_steps", "accelerate", "seed", Execution)
def fit(
    data: Annotated[
        str,
        Argument(metavar="DATA.csv", help="Columns quantity, value and error, and one for each condition."),
    ],
    free: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=SIGMA",
            help="Fit a parameter or a pattern such as 'E_*', with a prior of this width.",
        ),
    ] = None,
    covariance: Annotated[
        str | None,
        Option(metavar="FILE.csv", help="Further parameters to fit, with the covariance of their prior."),
    ] = None,
    guess: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Start the search here; the prior stays where it is."),
    ] = None,
    arbitrary: Annotated[
        bool, Option("--arbitrary", help="Each quantity is in arbitrary units, and gets a free scale.")
    ] = False,
    meanfield: Annotated[
        bool, Option("--meanfield", help="Fit the rate equations, for a first guess.")
    ] = False,
    tol: Annotated[
        str, Option(metavar="X", help="The precision of the slopes, from which the errors follow.")
    ] = "0.05",
    output: Fitted = None,
    as_json: o.Json = False,
    **options: Any,
) -> None:
    """Fit parameters to measured TOFs, selectivities, coverages, currents and spectra."""
    from kmcgen.cli.terminal import show_outcome

    options |= {"free": o.assignments("--free", free), "guess": o.assignments("--guess", guess), "tol": tol}
    options |= {"covariance": covariance, "arbitrary": arbitrary, "meanfield": meanfield, "output": output}
    show_outcome(
        lambda: kmcgen.fit(data=data, progress=True, **options),
        lambda result: o.print_json(result.to_dict()) if as_json else _print_fit(result, output),
    )

"""Fits to measurements, against least squares on closed forms."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import least_squares
from support import cli_json

import kmcgen

pytestmark = pytest.mark.filterwarnings("ignore::kmcgen.KmcgenWarning")
BOLTZMANN = 1.3806488e-23 / 1.602176565e-19
TRUE, PRIOR, WIDTH = np.array([1.0, 0.9]), np.array([1.15, 0.75]), 0.2
FREE = {"E_*": WIDTH}
POINTS = [(450, 0.01), (450, 1), (500, 0.1), (550, 10)]


def cycle():
    model = kmcgen.ModelBuilder("cycle", kmcgen.Lattice.square(3), ["A"], size=6)
    model.parameters(T=500, p_A=1, E_des=PRIOR[0], E_rxn=PRIOR[1], side=0, unused=1)
    model.step("ads", "-> A@top", "1e4*p_A", reverse=("des", kmcgen.arrhenius("E_des", 1e14)))
    model.step("rxn", "A@top ->", kmcgen.arrhenius("E_rxn", 1e12), tof="B")
    model.step("other", "A@top ->", "side", tof="C")
    return model


def solved(energies, quantity, T, p_A, side=0):
    leaving = np.array([1e14, 1e12]) * np.exp(-np.asarray(energies) / (BOLTZMANN * T))
    held = 1e4 * p_A / (1e4 * p_A + leaving.sum() + side)
    return {"B": leaving[1] * held, "A@top": held, "selectivity B": leaving[1] / (leaving[1] + side)}[
        quantity
    ]


def measured(seed, rows=tuple({"quantity": "B", "T": T, "p_A": p} for T, p in POINTS)):
    noise = np.random.default_rng(seed).normal(size=len(rows))
    exact = [solved(TRUE, **row) for row in rows]
    return [
        row | {"value": y * (1 + 0.05 * z), "error": 0.05 * y}
        for row, y, z in zip(rows, exact, noise, strict=True)
    ]


def by_hand(predict, rows, has_a_scale=False):
    """Values, errors and the data's chi-squared."""
    values, errors = np.transpose([(row["value"], row["error"]) for row in rows])

    def residuals(x):
        return np.append((predict(x[:2]) * np.exp(x[2:].sum()) - values) / errors, (x[:2] - PRIOR) / WIDTH)

    found = least_squares(
        residuals, [*TRUE, *[np.log(values.max() / predict(TRUE).max())] * has_a_scale], x_scale=0.01
    )
    return found.x, np.sqrt(np.diag(np.linalg.inv(found.jac.T @ found.jac))), np.sum(found.fun[:-2] ** 2)


def of_the_cycle(rows):
    bare = [{k: v for k, v in row.items() if k not in ("value", "error")} for row in rows]
    return by_hand(lambda energies: np.array([solved(energies, **row) for row in bare]), rows)


def assert_like(found, expected, within):
    """`within` is in errors for the values, and a share of the errors themselves."""
    values, errors = np.transpose([(own.value, own.error) for own in found.parameters.values()])
    assert found.converged and found.fits
    assert np.all(np.abs(values - expected[0][:2]) < 3 * within * expected[1][:2])
    assert errors == pytest.approx(expected[1][:2], rel=within)


@pytest.mark.parametrize("meanfield", [True, False])
def test_a_cycle_has_the_values_and_errors_of_its_closed_form(meanfield):
    found = kmcgen.fit(cycle(), rows := measured(1), free=FREE, meanfield=meanfield, workers=1)
    # Slopes are found to 0.05, and the simulation's noise to 0.35 of the data's.
    assert_like(found, expected := of_the_cycle(rows), 0.005 if meanfield else 0.12)
    assert found.chi2 == pytest.approx(expected[2], abs=0.5) and not found.undetermined
    assert found.chi2 == pytest.approx(
        sum(((r.value - r.prediction.value) / r.error) ** 2 for r in found.rows), 0.1
    )


@pytest.mark.parametrize("meanfield", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_coverages_and_selectivities_are_fitted(meanfield):
    asked = [{"quantity": name, "T": 500, "p_A": 0.3, "side": 700} for name in ("A@top", "selectivity B")]
    found = kmcgen.fit(cycle(), rows := measured(2, asked), free=FREE, meanfield=meanfield, workers=1)
    assert_like(found, of_the_cycle(rows), 0.005 if meanfield else 0.12)


@pytest.mark.slow
def test_the_intervals_of_thirty_noisy_data_sets_hold():
    fits = [kmcgen.fit(cycle(), measured(n), free=FREE, seed=n, workers=1) for n in range(1, 31)]
    misses = np.array(
        [
            [(own.value - x) / own.error for own, x in zip(f.parameters.values(), TRUE, strict=True)]
            for f in fits
        ]
    )
    print(f"{np.mean(np.abs(misses) < 1.96):.0%} hold; rms {np.sqrt(np.mean(misses**2, axis=0))}")
    assert np.sqrt(np.mean(misses**2, axis=0)) == pytest.approx([1, 1], abs=3 / 60**0.5)


def test_noise_in_the_slopes_does_not_pass_for_information():
    """On a nearly bare surface, only the difference of the two energies shows."""
    asked = [{"quantity": "B", "T": 550, "p_A": p} for p in (1e-5, 2e-5, 4e-5)]
    rows = [
        row | {"error": row["error"] / 5, "value": solved(TRUE, **own)}
        for row, own in zip(measured(1, asked), asked, strict=True)
    ]
    with pytest.warns(kmcgen.KmcgenWarning, match="only a combination of E_des, E_rxn"):
        found = kmcgen.fit(cycle(), rows, free=FREE, workers=1)
    assert found.undetermined == ["E_des", "E_rxn"] and found.correlation[0][1] > 0.99
    assert [own.error for own in found.parameters.values()] == pytest.approx(of_the_cycle(rows)[1], rel=0.25)


def test_a_model_that_cannot_fit_says_so():
    rows = measured(1, [{"quantity": "B", "T": 500, "p_A": p} for p in (0.01, 0.1, 1, 10, 100)])
    rows[3]["value"] /= 2
    with pytest.warns(kmcgen.KmcgenWarning, match="cannot fit .* worst rows are row 4 "):
        assert not kmcgen.fit(cycle(), rows, free=FREE, meanfield=True).fits


def spectrum(energies, times, rate):
    """With two ways off the surface, of which one is seen."""
    t = np.linspace(0, times[-1], 20001)
    rates = np.array([[1e14], [1e12]]) * np.exp(-np.c_[energies] / (BOLTZMANN * (280 + rate * t)))
    return np.interp(
        times, t, 0.8 * rates[1] * np.exp(-cumulative_trapezoid(rates.sum(axis=0), t, initial=0))
    )


@pytest.mark.parametrize("meanfield", [True, False])
def test_spectra_in_arbitrary_units_are_fitted_from_afar(meanfield):
    times = {rate: np.linspace(7, 110, 15) / rate for rate in (1, 10)}

    def predict(energies):
        return np.concatenate([spectrum(energies, own, rate) for rate, own in times.items()])

    truth, noise = 3e5 * predict(TRUE), np.random.default_rng(1).normal(size=30)
    errors = 0.05 * np.repeat([truth[:15].max(), truth[15:].max()], 15)
    places = [
        {"time": t, "program": f"T=280+{rate}*t", "cover": "A@top=0.8"}
        for rate, own in times.items()
        for t in own
    ]
    rows = [
        own | {"quantity": "B", "value": y, "error": e}
        for own, y, e in zip(places, truth + noise * errors, errors, strict=True)
    ]
    found = kmcgen.fit(
        cycle(), rows, free={"E_des": WIDTH}, parameters={"p_A": 0, "E_rxn": TRUE[1], "E_des": 0.85}, size=20,
        arbitrary=True, meanfield=meanfield, workers=1,
    )  # fmt: skip
    exact = least_squares(lambda x: (x[1] * 1e5 * predict([x[0], TRUE[1]]) - truth) / errors - noise, [1, 3])
    error = np.sqrt(np.diag(np.linalg.inv(exact.jac.T @ exact.jac))) * [1, 1e5]
    for own, value, size in zip(
        (found.parameters["E_des"], found.scales["TOF B"]), exact.x * [1, 1e5], error, strict=True
    ):
        assert abs(own.value - value) < (0.1 if meanfield else 1) * size and own.error == pytest.approx(
            size, rel=0.2
        )
    assert len(kmcgen.plot(found, "fit").containers) == 2


def test_the_command_reads_a_table_writes_its_files_and_resumes(tmp_path, tasks_run):
    rows = measured(1)[1:3]
    lines = (f"{r['T']};{r['p_A']};TOF B;{r['value']};5%;x".replace(".", ",") for r in rows)
    (tmp_path / "d.csv").write_text("\n".join(["T (K);p_A / bar;Quantity;Value;Error;note", *lines]))
    kmcgen.save(cycle(), tmp_path / "m.xml", parameters={"E_des": 1.02, "E_rxn": 0.88})
    options = {"free": FREE, "output": tmp_path / "f.xml", "workers": 1}
    first = kmcgen.fit(tmp_path / "m.xml", tmp_path / "d.csv", **options)
    count = len(tasks_run)
    assert kmcgen.fit(tmp_path / "m.xml", tmp_path / "d.csv", **options) == first and len(tasks_run) == count
    assert first.rows[0].error == pytest.approx(0.05 * rows[0]["value"])
    found = cli_json(
        "fit", tmp_path / "m.xml", tmp_path / "d.csv", "--free", "E_*=0.2", "-o", tmp_path / "f.xml"
    )
    assert found["parameters"]["E_rxn"]["value"] == first.parameters["E_rxn"].value
    tof = kmcgen.meanfield(tmp_path / "f.xml", None, {"T": 450}).tof["B"].value
    assert tof == pytest.approx(first.rows[0].prediction.value, 0.02) and (tmp_path / "f.fit.png").exists()


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        ("quantity,value,error\nD,1,1", {}, "d.csv:2: unknown quantity 'D'"),
        ("quantity,value\nB,1", {}, "no column is headed error"),
        ("quantity,value,error\nB,1,", {}, "d.csv:2: error is empty"),
        ("quantity,value,error\nB,1,0", {}, "above 0"),
        ("T (C),quantity,value,error\n200,B,1,1", {}, "column of numbers"),
        ("t,quantity,value,error\n300,B,1,1", {}, "write time"),
        ("T,time,program,quantity,value,error\n400,1,T=300+t,B,1,1", {}, "the program sets T"),
        ("T,quantity,value,error\n-5,B,1,1", {}, "d.csv:2"),
        ("E_des,quantity,value,error\n1,B,1,1", {}, "cannot be free"),
        ("program,quantity,value,error\nT=300+t,B,1,1", {}, "needs a time"),
        ("time,cover,quantity,value,error\n1,0.5,B,1,1", {}, "must look like CO@top=0.5"),
        ("quantity,value,error\ncurrent,1,1", {}, "no step moves electrons"),
        ("quantity,value,error\nB,1,1", {"free": {"unused": 1}}, "no rate depends on unused"),
        ("quantity,value,error\nB,1,1", {"free": None}, "--free NAME"),
        ("quantity,value,error\nB,1,1", {"guess": {"T": 400}}, "not free"),
    ],
)
def test_bad_input_is_refused_before_any_work(table, options, words, tmp_path, tasks_run):
    (tmp_path / "d.csv").write_text(table)
    with pytest.raises(kmcgen.KmcgenError, match=words):
        kmcgen.fit(cycle(), tmp_path / "d.csv", **{"free": FREE, "workers": 1} | options)
    assert not tasks_run


@pytest.mark.parametrize("meanfield", [True, False])
def test_times_that_span_decades_are_all_followed(meanfield):
    times, rate = np.append(0, np.geomspace(0.1, 1000, 9)), 1e14 * np.exp(-1 / (BOLTZMANN * 352))
    how = {"quantity": "A@top", "cover": "A@top=0.8", "error": 0.01}
    rows = [how | {"time": t, "value": 0.8 * np.exp(-rate * t)} for t in times]
    parameters = {"T": 352, "p_A": 0, "E_rxn": 3, "E_des": 1.03}
    found = kmcgen.fit(
        cycle(), rows, free={"E_des": 0.2}, parameters=parameters, size=20, meanfield=meanfield, workers=1
    )
    assert (
        abs(found.parameters["E_des"].value - 1)
        < (0.2 if meanfield else 1.5) * found.parameters["E_des"].error
        < 2e-3
    )
    assert found.rows[0].prediction.value == pytest.approx(0.8, abs=0.005)

"""The gain of --accelerate in CPU time, at equal error of the TOF: python benchmarks/acceleration.py"""

import time
import warnings

from common import machine, row, table

import kmcgen


def main() -> None:
    warnings.simplefilter("ignore", kmcgen.KmcgenWarning)
    print(machine())
    kmcgen.Simulation("stiff", 3)  # the build is not timed
    header = ["hops (1/s)", "TOF", "exact", "bias", "accelerated (s)", "plain (s)", "gain"]
    table("stiff, 3x3 cells; plain times are extrapolated to the same error", header)
    for hop in (1e5, 1e7, 1e9):
        parameters = {"k_hop": hop, "k_CO_ads": hop / 100, "k_CO_des": hop / 100}
        exact = kmcgen.exact("stiff", 3, parameters)
        start = time.process_time()
        fast = kmcgen.sensitivity("stiff", 3, parameters, accelerate=True, workers=1)
        seconds = time.process_time() - start

        start = time.process_time()
        kmcgen.run("stiff", 3, parameters, steps=1e7, relax=0)
        seconds_per_step = (time.process_time() - start) / 1e7
        # The variance of a time average over T seconds is c_R / T. Both factors are exact here.
        tof = fast.tof["CO_oxidation"]
        simulated = exact.tac.value / (9 * tof.error) ** 2
        plain = simulated * 9 * sum(rate.value for rate in exact.step_rates.values()) * seconds_per_step
        bias = fast.acceleration.bias
        row(
            f"{hop:.0e}",
            tof,
            exact.tof["CO_oxidation"],
            bias,
            f"{seconds:.1f}",
            f"{plain:.2g}",
            f"{plain / seconds:.2g}",
        )


if __name__ == "__main__":
    main()

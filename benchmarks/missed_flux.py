"""How often the errors of short runs hold the exact TOF, on random networks with very slow branches."""

import sys
import warnings
from pathlib import Path

import kmcgen

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
from trace_networks import STEPS, drawn_rates, network

SEEDS = range(2000, 2300)


def main() -> None:
    warnings.simplefilter("ignore", kmcgen.KmcgenWarning)
    print("network    TOFs  within 2 errors  over 4 errors and 1% off")
    for name in STEPS:
        misses = []
        for seed in SEEDS:
            rates = drawn_rates(name, seed)
            run = kmcgen.run(network(name), 4, rates, steps=1e5, accelerate=False)
            if not any("not stationary" in note for note in run.notes):
                truth = kmcgen.exact(network(name), 4, rates, tof="s0").tof
                misses += [(abs(e.value - truth[n].value), e.error or 0, e.value) for n, e in run.tof.items()]
        held = sum(miss <= 2 * error for miss, error, _ in misses) / len(misses)
        far = sum(miss > max(4 * error, abs(value) / 100) for miss, error, value in misses) / len(misses)
        print(f"{name:10} {len(misses):4}  {held:15.1%}  {far:24.1%}")


if __name__ == "__main__":
    main()

"""Build and time kmos 0.5.1, in a virtual environment of its own. kmos is only ever run."""

import json
import os
import subprocess
import sys
import time
import venv
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import kmcgen
from kmcgen.model.core import Model
from kmcgen.model.rates import Rates
from kmcgen.model.validate import rate_constants

BACK_ENDS = ("local_smart", "lat_int")
BUILD_SECONDS = 120
ENVIRONMENT = Path(os.environ.get("KMOS_VENV", Path(__file__).parent.parent / ".venv-kmos"))

_TIMER = """
import json, sys, time
import kmc_settings
from kmos.run import KMC_Model
job = json.loads(sys.stdin.readline())
kmc_settings.rate_constants.update({name: (repr(k), True) for name, k in job["rates"].items()})
model = KMC_Model(size=job["size"], print_rates=False, banner=False)
model.do_steps(job["relax"])
print("ready", flush=True)
for line in sys.stdin:
    start = time.process_time()
    model.do_steps(int(line))
    print((time.process_time() - start) / int(line) * 1e9, flush=True)
"""


class Peer:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if not (ENVIRONMENT / "bin" / "kmos").exists():
            venv.create(ENVIRONMENT, with_pip=True)
            install = [ENVIRONMENT / "bin" / "pip", "install", "-q", "python-kmos==0.5.1"]
            subprocess.run(install, check=True)
        # kmos asks to download this package unless it can be imported.
        (folder / "janaf_data").mkdir(exist_ok=True)
        (folder / "janaf_data" / "__init__.py").touch()
        (folder / "clock.c").write_text("void _gfortran_cpu_time_8(double *t) { *t = 0; }\n")
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", "clock.c", "-o", "clock.so"], cwd=folder, check=True)
        path = [str(ENVIRONMENT / "bin"), str(Path(sys.executable).parent), os.environ["PATH"]]
        self.environment = os.environ | {"PYTHONPATH": str(folder), "PATH": os.pathsep.join(path)}

    def build(self, model: Model, back_end: str) -> tuple[Path, float] | None:
        """The folder of the built model and the seconds that it took, or None if kmos took too long."""
        # Rates are set at run time, since kmos cannot evaluate every expression that kmcos can.
        processes = tuple(replace(process, rate="1") for process in model.active)
        kmcgen.save(replace(model, processes=processes, parameters=()), self.folder / "model.xml")
        target = self.folder / f"{model.name}_{back_end}"
        start = time.perf_counter()
        subprocess.run(
            ["timeout", str(BUILD_SECONDS), "kmos", "export", "model.xml", target.name, "-b", back_end],
            cwd=self.folder,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=False,
        )
        return (target, time.perf_counter() - start) if list(target.glob("kmc_model*.so")) else None

    @contextmanager
    def timer(
        self, built: Path, rates: Rates, size: int, relax: int, *, clock: bool
    ) -> Iterator[Callable[[int], float]]:
        """A relaxed kmos, which takes so many steps when called and gives the ns of one."""
        preload = {} if clock else {"LD_PRELOAD": str(self.folder / "clock.so")}
        with subprocess.Popen(
            [ENVIRONMENT / "bin" / "python", "-c", _TIMER],
            cwd=built,
            env=self.environment | preload,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
        ) as process:

            def ask(line: object) -> str:
                print(line, file=process.stdin, flush=True)
                return process.stdout.readline()

            answer = ask(json.dumps({"size": size, "rates": rate_constants(rates), "relax": relax}))
            while answer and answer != "ready\n":
                answer = process.stdout.readline()
            yield lambda steps: float(ask(steps))

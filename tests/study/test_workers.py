"""Tasks in other processes: pools and Dask clusters that are not as they should be."""

import socket
import subprocess
import sys
import time

import pytest
import xarray as xr
from support import COMMAND, assert_refused, branching, cli, environment, other_version

import kmcgen

WITHOUT_KMCGEN = "import sys; sys.modules['kmcgen'] = None; "
LOOPBACK = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--host"]
TOL = 0.007


class Cluster:
    """A scheduler that cannot import kmcgen, and workers of the test's choice."""

    def __init__(self, folder):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
        self.folder, self.processes = folder, []
        kmcgen.save(branching(), folder / "m.xml")
        self.sweep = ["sweep", "m.xml", "--vary", "p_A=1,2,4", "--tol", TOL, "-o", "s.nc"]
        self.scheduler = self.dask(WITHOUT_KMCGEN, "scheduler", *LOOPBACK, self.address)

    def start(self, *arguments, stderr=None, **env):
        options = {"env": environment(**env), "cwd": self.folder, "stderr": stderr, "text": True}
        self.processes.append(subprocess.Popen(list(map(str, arguments)), **options))
        return self.processes[-1]

    def dask(self, prelude, *arguments, **env):
        return self.start(
            sys.executable, "-c", prelude + "import dask.__main__ as d; d.main()", *arguments, **env
        )

    def worker(self, prelude="", **env):
        return self.dask(
            prelude, "worker", self.address, "--no-nanny", "--nthreads", 1, *LOOPBACK, "127.0.0.1", **env
        )

    def client(self, workers):
        from distributed import Client

        client = Client(self.address, timeout=60)
        client.wait_for_workers(workers, timeout=60)
        return client

    def sweep_under_way(self):
        process = self.start(*COMMAND, *self.sweep, "--scheduler", self.address, stderr=subprocess.PIPE)
        while len(list(self.folder.glob("s.nc.work/**/*.npz"))) < 12 and process.poll() is None:
            time.sleep(0.02)
        assert process.poll() is None
        return process


@pytest.fixture
def cluster(tmp_path):
    cluster = Cluster(tmp_path)
    yield cluster
    for process in cluster.processes:
        process.kill()
        process.communicate()


def sweep(values=(1, 2, 4), **options):
    return kmcgen.sweep(branching(), {"p_A": values}, tol=TOL, **options)


@pytest.mark.slow
def test_dask_survives_a_killed_worker(cluster, tmp_path):
    # Each with a cache of its own, as on nodes that share no disk.
    workers = [cluster.worker(KMCGEN_CACHE=tmp_path / name) for name in "ab"]
    with cluster.client(2) as client:
        process = cluster.sweep_under_way()
        workers[0].kill()
        assert process.wait(timeout=200) == 0
        by_client = sweep([4], scheduler=client)
    local = sweep(workers=1)
    xr.testing.assert_equal(kmcgen.open_results(tmp_path / "s.nc"), local)
    xr.testing.assert_equal(by_client.sel(p_A=4), local.sel(p_A=4))


@pytest.mark.thorough
def test_a_lost_scheduler(cluster, tmp_path, tasks_run):
    cluster.worker()
    cluster.client(1).close()
    process = cluster.sweep_under_way()
    cluster.scheduler.kill()
    said = process.communicate(timeout=120)[1]
    assert process.returncode == 2
    assert "the Dask scheduler was lost" in said
    assert "Traceback" not in said
    assert "failed" not in kmcgen.open_results(tmp_path / "s.nc")["verdict"]
    resumed, left = sweep(workers=1, output=tmp_path / "s.nc"), len(tasks_run)
    xr.testing.assert_equal(resumed, sweep(workers=1))
    assert len(tasks_run) - left >= left + 12


@pytest.mark.thorough
@pytest.mark.parametrize("installed", [True, False])
def test_a_worker_with_other_code(cluster, tmp_path, installed):
    cluster.worker(PYTHONPATH=other_version(tmp_path)) if installed else cluster.worker(WITHOUT_KMCGEN)
    cluster.client(1).close()
    assert_refused(cli(*cluster.sweep, "--scheduler", cluster.address, cwd=tmp_path), "this same kmcgen")
    assert not list(tmp_path.glob("s.nc.work/**/*.npz"))


@pytest.mark.parametrize("pool", ["multiprocessing.Pool", "concurrent.futures.ProcessPoolExecutor"])
def test_inside_a_pool(tmp_path, pool):
    (tmp_path / "script.py").write_text(
        "import concurrent.futures, multiprocessing, kmcgen\n"
        "def tof(y):\n"
        "    return kmcgen.sensitivity('zgb', 16, {'y_CO': y}, max_steps=1e6, workers=2).kmc_steps\n"
        "def stuck(y):\n"
        "    return kmcgen.sensitivity('zgb', 16, cover={'O@top': 1}, workers=2)\n"
        "if __name__ == '__main__':\n"
        f"    with {pool}(2) as pool:\n"
        "        print(list(pool.map(tof, [0.5])))\n"
        "        try:\n"
        "            list(pool.map(stuck, [0]))\n"
        "        except kmcgen.KmcgenError as error:\n"
        "            print(error)\n"
    )
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"],
        env=environment(),
        capture_output=True,
        text=True,
        timeout=50,
    )
    assert done.stdout.startswith("["), done.stderr
    assert "nothing can happen" in done.stdout

import os
import signal
import sys
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from kmcgen.common import stopping
from kmcgen.study.execution import executors

settings.register_profile("seeded", derandomize=True, deadline=None, database=None,
                          suppress_health_check=list(HealthCheck))  # fmt: skip
settings.load_profile("seeded")

# A shell's background jobs ignore Ctrl-C, and the commands that the tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_configure(config):
    # A warning of NumPy's would reach the user.
    config.addinivalue_line("filterwarnings", "error::RuntimeWarning")


@pytest.fixture(scope="session", autouse=True)
def build_cache(tmp_path_factory):
    """One cache for all test processes, and never the user's own."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ["KMCGEN_CACHE"] = os.environ.get("KMCGEN_TEST_CACHE") or str(shared / "cache")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # Hundreds of commands would each compile kmcgen anew. Their bytecode goes outside the checkout.
    if os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
        os.environ["PYTHONPYCACHEPREFIX"] = str(shared / "bytecode")


@pytest.fixture
def tasks_run(monkeypatch):
    """The keys of the tasks that run in this process."""
    tasks, run_task = [], executors.run_task
    monkeypatch.setattr(executors, "run_task", lambda task: tasks.append(task.key()) or run_task(task))
    return tasks


@pytest.fixture
def stop_after(monkeypatch, tasks_run):
    """The time runs out with the task that follows so many more, however fast the machine is."""

    def arm(tasks):
        last = len(tasks_run) + tasks
        clock = SimpleNamespace(monotonic=lambda: sys.float_info.max if len(tasks_run) > last else 0)
        monkeypatch.setattr(stopping, "time", clock)

    return arm


@pytest.fixture(autouse=True)
def no_open_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def no_images(monkeypatch):
    """Reports draw their figures, but do not render them, which takes most of their time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)

import json
import os
import subprocess
import sys

from support import ROOT


def test_a_wheel_runs_the_main_job_outside_the_checkout(tmp_path):
    install = [
        "install",
        "--quiet",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        tmp_path / "site",
    ]
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    subprocess.run([sys.executable, "-m", "pip", *install, ROOT], env=os.environ | {"PATH": path}, check=True)

    def kmcgen(*arguments):
        env = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        command = [tmp_path / "site" / "bin" / "kmcgen", *arguments, "--json"]
        return json.loads(
            subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, check=True).stdout
        )

    assert kmcgen("models")["models"]["ruo2"]["path"].startswith(str(tmp_path))
    assert kmcgen("sensitivity", "ruo2_600K", "--set", "p_CO=1")["converged"]

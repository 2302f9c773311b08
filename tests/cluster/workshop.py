"""A folder in which the tests launch one job in many ways."""

import os
import shutil
import subprocess

import psutil
import xarray as xr

from tests.support import DATA, ROOT, STHPC, wait_until

JOB = """
kind = "krige"
data = { path = "rain.csv", value = "rainfall" }
covariance = { model = "exponential" }
transform = { lambda = 0.5 }
grid = { step = 400 }
output = { tile = 64 }
"""


class Workshop:
    """A folder with a job of 96 tiles, and the processes that work in it."""

    def __init__(self, folder, expected):
        self.folder, self.store, self.expected = folder, folder / "job.zarr", expected
        self.started, self._environment = [], {}

    def start(self, *line, stdin=subprocess.DEVNULL, **environment):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": stdin}
        environment = os.environ | self._environment | environment
        process = subprocess.Popen(
            list(map(str, line)), cwd=self.folder, env=environment, text=True, **options
        )
        self.started.append(process)
        return process

    def sthpc(self, *words):
        return self.finish(self.start(*STHPC, *words))

    def finish(self, process):
        stdout, stderr = process.communicate(timeout=180)
        lines = [line for line in stderr.splitlines() if not line.startswith("After ")]
        return subprocess.CompletedProcess(
            process.args, process.returncode, stdout, "\n".join(lines)
        )

    def processes(self, word):
        found = psutil.process_iter(["cwd", "cmdline"])
        here = (process for process in found if process.info["cwd"] == str(self.folder))
        return [process for process in here if word in (process.info["cmdline"] or ())]

    def workers(self):
        """With the fork servers that forked them."""
        return self.processes("sthpc.engine.cluster.fork_server")

    def close_gate(self, gate="gate"):
        """From now on each worker stops after a few tiles; at a "standstill", before any task."""
        (self.folder / gate).touch()
        path = os.pathsep.join([str(ROOT / "tests" / "cluster" / "gate"), str(ROOT)])
        self._environment = {"PYTHONPATH": path}

    def open_gate(self):
        (self.folder / "gate").unlink(missing_ok=True)

    def wait_until_held(self, runs=1):
        """Earlier runs in this folder count too."""
        wait_until(lambda: len(list(self.folder.glob("held-*"))) == runs)

    def wait_until_all_are_held(self, workers):
        wait_until(lambda: len(list(self.folder.glob("waiting-*"))) == workers)

    def wait_until_joined(self, workers):
        """Only workers that start behind a closed gate report."""
        wait_until(lambda: len(list(self.folder.glob("joined-*"))) == workers)

    def assert_equals_the_local_result(self):
        assert xr.load_dataset(self.store).equals(self.expected)
        wait_until(lambda: not self.workers())


def furnish(folder):
    shutil.copy(DATA / "sic97_train.csv", folder / "rain.csv")
    (folder / "job.toml").write_text(JOB)
    return folder / "job.toml"

"""A folder in which the tests launch one job in many ways."""

import os
import shutil
import subprocess
from contextlib import suppress

import psutil
import xarray as xr

from tests.support import DATA, STHPC, chunk_stamps, wait_until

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
        self.started = []

    def start(self, *line, **environment):
        options = {
            "stdout": subprocess.PIPE,
            "stderr": subprocess.PIPE,
            "stdin": subprocess.DEVNULL,
        }
        environment = os.environ | environment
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
        """With the nurseries that forked them."""
        return self.processes("sthpc.engine.cluster.nursery")

    def freeze_after_more_tiles(self):
        """Holds the workers still in mid-run, so that a test does not race them."""
        before = len(chunk_stamps(self.store))
        wait_until(lambda: len(chunk_stamps(self.store)) >= before + 5)
        workers = self.workers()
        for worker in workers:
            worker.suspend()
        assert len(chunk_stamps(self.store)) < 80
        return [worker for worker in workers if worker.parent() in workers]

    def thaw(self):
        for worker in self.workers():
            with suppress(psutil.NoSuchProcess):
                worker.resume()

    def assert_equals_the_local_result(self):
        assert xr.load_dataset(self.store).equals(self.expected)
        wait_until(lambda: not self.workers(), 20)


def furnish(folder):
    shutil.copy(DATA / "sic97_train.csv", folder / "rain.csv")
    (folder / "job.toml").write_text(JOB)
    return folder / "job.toml"

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import sthpc
from tests.cluster.hosts.launchers import OPEN_MPI, OPEN_MPI_SETTINGS
from tests.cluster.workshop import Workshop, furnish
from tests.support import ROOT, require


@pytest.fixture(scope="session")
def local_result(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    return sthpc.run(furnish(folder), folder / "job.zarr", client).load()


@pytest.fixture
def shop(tmp_path, local_result):
    furnish(tmp_path)
    workshop = Workshop(tmp_path, local_result)
    yield workshop
    workshop.open_gate()
    for process in workshop.started:
        process.terminate()
        process.communicate()


@pytest.fixture(scope="session")
def mpiexec():
    path = Path(sys.executable).with_name("mpiexec")
    require(path.exists(), "the mpich wheel")
    return path


@pytest.fixture(scope="session")
def open_mpi():
    """The start of a command line."""
    require(shutil.which(OPEN_MPI), "Debian's openmpi-bin")
    return ["env", *OPEN_MPI_SETTINGS, OPEN_MPI]


@pytest.fixture(scope="session")
def slurm_conf():
    require(os.geteuid() == 0 and shutil.which("sbatch"), "root, and slurm-wlm, munge and iproute2")
    script = ROOT / "slurm" / "test-cluster"
    with tempfile.TemporaryDirectory(prefix="slurm") as folder:
        started = subprocess.run([script, "start", folder], capture_output=True, text=True)
        require(started.returncode == 0, f"a Slurm that starts: {started.stderr}")
        yield f"{folder}/slurm.conf"
        subprocess.run([script, "stop", folder], check=True)


@pytest.fixture
def slurm(slurm_conf, monkeypatch):
    """Calls a command of the throw-away cluster, which the test's own processes reach too."""
    monkeypatch.setenv("SLURM_CONF", slurm_conf)

    def call(*line):
        return subprocess.check_output(list(map(str, line)), text=True, timeout=60).strip()

    yield call
    call("scancel", "--user=root")

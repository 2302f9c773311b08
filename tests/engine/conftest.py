import subprocess
import sys

import pytest

from sthpc.engine.cluster.borrowed import BorrowedCluster
from tests.support import ROOT


@pytest.fixture
def backend(client):
    return BorrowedCluster(client)


@pytest.fixture
def launch(tmp_path):
    """Starts the toy plan in a process of its own."""
    started = []

    def start(*words):
        line = [sys.executable, "-m", "tests.engine.toy", tmp_path, *words]
        started.append(subprocess.Popen(line, cwd=ROOT, stderr=subprocess.PIPE, text=True))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
        process.stderr.close()

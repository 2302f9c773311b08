"""Kernels are compiled once for a source and a CPU type, and no fault of a cache stops a run."""

import json
import os
import resource
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from sthpc._host import Host, hosted_by
from sthpc.methods.compiler.kernels import kernel
from tests.support import ROOT, slow, wavy_samples, write_table

# The constant is two imports away from the kernel that is called.
MODULES = {
    "planet": "RADIUS = 6371.0\n",
    "arcs": """
from sthpc.methods.compiler.kernels import kernel
from sthpc.methods.planet import RADIUS

@kernel
def arc(angle):
    return RADIUS * angle
""",
    "routes": """
from sthpc.methods.arcs import (
    arc,
)
from sthpc.methods.compiler.kernels import kernel

@kernel
def there_and_back(angle):
    return 2 * arc(angle)
""",
}
PROGRAM = """
from sthpc.methods.routes import there_and_back

print(there_and_back(0.5), "cached" if there_and_back.stats.cache_hits else "compiled")
"""


def test_a_changed_constant_reaches_a_cached_kernel(tmp_path):
    shutil.copytree(ROOT / "sthpc", tmp_path / "sthpc", ignore=shutil.ignore_patterns("*.pyc"))
    methods = tmp_path / "sthpc" / "methods"
    for name, source in MODULES.items():
        (methods / f"{name}.py").write_text(source)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def printed():
        line = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.check_output(line, cwd=tmp_path, env=environment, text=True).strip()

    assert printed() == "6371.0 compiled"
    (methods / "unrelated.py").write_text("RADIUS = 1.0\n")
    assert printed() == "6371.0 cached"
    (methods / "planet.py").write_text("RADIUS = 3390.0\n")
    assert printed() == "3390.0 compiled"


class RecordingHost(Host):
    def __init__(self, shared_folder=None):
        self.shared_folder = shared_folder
        self.stages = []
        self.warnings = []

    @contextmanager
    def stage(self, name):
        self.stages.append(name)
        yield

    def warn(self, message):
        self.warnings.append(message)


def _twice(x):
    return 2 * x


def compilations(host, argument=4):
    """In a call of a new kernel, which knows no more than one in a new process would."""
    twice = kernel(_twice)
    with hosted_by(host):
        assert twice(argument) == 2 * argument
    return twice.stats.cache_misses.total()


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "home"))
    return tmp_path / "home"


def test_only_real_compilation_is_a_stage(home):
    host = RecordingHost()
    assert [compilations(host, argument) for argument in (4, 4, 0.25, 0.25)] == [1, 0, 1, 0]
    assert host.stages == ["compiling"] * 2
    assert not host.warnings


def test_a_full_home_is_named_once_and_left_clean(home):
    host = RecordingHost()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        counts = [compilations(host), compilations(host)]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert counts == [1, 1]
    (warning,) = host.warnings
    assert f"cannot be kept in {home}" in warning and "Set NUMBA_CACHE_DIR" in warning
    assert not any(path.is_file() for path in home.rglob("*"))


def test_workers_without_a_home_share_through_the_run(home, tmp_path):
    home.touch()  # a file in the way stops even root
    host = RecordingHost(tmp_path)
    assert [compilations(host), compilations(host)] == [1, 0]
    assert len(host.warnings) == 1


def test_another_users_file_in_the_store_is_not_run(home, tmp_path):
    if os.geteuid():
        pytest.skip("only root can give a file away")
    host = RecordingHost(tmp_path)
    compilations(host)
    shutil.rmtree(home)
    (shared,) = tmp_path.glob("*.kernel")
    os.chown(shared, 1, 1)
    assert compilations(host) == 1


DAMAGES = {
    "emptied": lambda content, other: b"",
    "cut short": lambda content, other: content[:-100],
    "one bit": lambda content, other: content[:999] + bytes([content[999] ^ 1]) + content[1000:],
    "another's code": lambda content, other: other,
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_file_is_named_and_replaced(home, damage):
    host = RecordingHost()
    compilations(host)
    (file,) = home.rglob("*.kernel")
    compilations(host, 0.25)
    (other,) = set(home.rglob("*.kernel")) - {file}
    file.write_bytes(DAMAGES[damage](file.read_bytes(), other.read_bytes()))
    assert [compilations(host), compilations(host)] == [1, 0]
    (warning,) = host.warnings
    assert f"{home}/sthpc has a damaged file" in warning


# A node: it forks three workers, which start together with those of the other nodes.
NODE = """
import json, os, sys
from pathlib import Path
from sthpc._host import Host, hosted_by
from sthpc.methods.compiler.kernels import kernel

@kernel
def inner(x): return 2 * x
@kernel
def first(x): return inner(x) + 1
@kernel
def second(x): return inner(x) - 1

host = Host()
host.shared_folder = Path(sys.argv[1])
print("ready", flush=True)
sys.stdin.read()
for worker in range(3):
    if not os.fork():
        os.environ["NUMBA_CACHE_DIR"] += f"/{worker % 2}"
        with hosted_by(host):
            values = [f(4) for f in ((first, second) if worker else (second, first))]
        count = sum(f.stats.cache_misses.total() for f in (inner, first, second))
        os.write(1, f"{json.dumps([sorted(values), count])}\\n".encode())
        os._exit(0)
for worker in range(3):
    os.wait()
"""


def test_each_cpu_type_compiles_each_kernel_once(home, tmp_path):
    (tmp_path / "node.py").write_text(NODE)
    (shared := tmp_path / "shared").mkdir()
    older_cpu = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    line = [sys.executable, tmp_path / "node.py", shared]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    nodes = [subprocess.Popen(line, env=os.environ | cpu, **pipes) for cpu in ({}, older_cpu)]
    for node in nodes:
        assert node.stdout.readline() == b"ready\n"
    with ThreadPoolExecutor() as pool:
        printed = list(pool.map(lambda node: node.communicate(timeout=200)[0], nodes))

    for lines in printed:
        values, counts = zip(*map(json.loads, lines.splitlines()), strict=True)
        assert values == ([7, 9],) * 3
        assert sum(counts) == 3
    for own_home in home.iterdir():  # each has gained what was compiled elsewhere
        outermost = [*own_home.rglob("*.first-*"), *own_home.rglob("*.second-*")]
        assert len(outermost) == 4
        assert len({file.parent for file in outermost}) == 2
    assert {file.suffix for file in shared.iterdir()} == {".kernel"}


# Numba's own event, so that the count does not rest on the cache's word.
COUNTER = """
import os
from numba.core import event

class Counter(event.Listener):
    def on_start(self, event):
        function = event.data["dispatcher"].py_func
        if function.__module__.startswith("sthpc.") and "<locals>" not in function.__qualname__:
            with open(os.environ["COMPILED"], "a") as log:
                log.write(f"{function.__name__} {event.data['args']}\\n")
    def on_end(self, event):
        pass

event.register("numba:compile", Counter())
"""


@slow
def test_a_run_without_a_cache_compiles_once_for_all_its_workers(home, tmp_path):
    home.touch()
    (tmp_path / "sitecustomize.py").write_text(COUNTER)
    write_table(tmp_path / "samples.csv", **wavy_samples(80))
    # Every case begins with a variogram of its own, and so every worker with the same kernel.
    (tmp_path / "job.toml").write_text(
        'kind = "krige"\n'
        'data = { path = "samples.csv" }\n'
        'covariance = { model = "exponential" }\n'
        'sweep = { "transform.lambda" = [0, 0.2, 0.4, 0.6, 0.8, 1, 1.2, 1.4] }\n'
    )
    log = tmp_path / "compiled.log"
    environment = os.environ | {"PYTHONPATH": f"{tmp_path}:{ROOT}", "COMPILED": str(log)}
    line = [sys.executable, "-c", "import sthpc; sthpc.run('job.toml', 'job.zarr', workers=4)"]
    done = subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count(f"Warning: Compiled kernels cannot be kept in {home}") == 1
    compiled = log.read_text().splitlines()
    assert {"_add_pairs", "fill_covariances"} < {line.split()[0] for line in compiled}
    assert sorted(compiled) == sorted(set(compiled))
    assert not any((tmp_path / "job.zarr").rglob("*.kernel*"))

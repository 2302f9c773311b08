"""Compiled kernels are kept, but never past a change to what was compiled into them."""

import os
import shutil
import subprocess
import sys

from tests.support import ROOT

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

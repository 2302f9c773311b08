"""Makes the fixtures of the first release again, with that release's own code.

    python -m tests.release.make_fixtures                 # those that are missing
    python -m tests.release.make_fixtures --into FOLDER   # all of them, to compare

It needs the project's git history, and never replaces a file.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support import REFERENCE, ROOT

RELEASE = "be159e3"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--into", type=Path, default=REFERENCE, help="default: tests/data")
    destination = parser.parse_args().into.absolute()
    with tempfile.TemporaryDirectory() as release:
        parts = ["sthpc", "configs", "docs"]
        archive = subprocess.check_output(["git", "archive", RELEASE, *parts], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join([release, str(ROOT)]),
            "OPENBLAS_NUM_THREADS": "1",
        }
        line = [sys.executable, "-m", "tests.release.recording", destination]
        sys.exit(subprocess.run(line, cwd=release, env=environment).returncode)


if __name__ == "__main__":
    main()

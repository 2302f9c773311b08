"""Holds each worker in mid-run, so that a test does not race it. Python finds this on its path.

While the working folder has a file `gate`, a worker finishes three tiles and waits in the fourth.
"""

import itertools
import sys
import time
from pathlib import Path

if "sthpc.engine.cluster.fork_server" in sys.orig_argv:
    from sthpc.engine.work import _BundleRunner

    gate, tiles, finish = Path("gate"), itertools.count(), _BundleRunner.finish

    def finish_unless_held(runner, call):
        if call.destinations and next(tiles) >= 3:
            while gate.exists():
                Path(f"held-{runner._writer.run}").touch()
                time.sleep(0.05)
        finish(runner, call)
        if gate.exists():
            runner.save()

    _BundleRunner.finish = finish_unless_held

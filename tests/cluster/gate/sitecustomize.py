"""Holds each worker in mid-run, so that a test does not race it. Python finds this on its path.

While the working folder has a file `gate`, a worker finishes three tiles and waits in the fourth.
While it has a file `standstill`, a worker starts no saved task, until its run is told to stop.
Workers report with empty files: `joined-PID`, `waiting-PID`, and `held-RUN`.
"""

import itertools
import os
import sys
import time
from pathlib import Path

if "sthpc.engine.cluster.fork_server" in sys.orig_argv:
    from sthpc.engine.calls import Call
    from sthpc.engine.cluster.servers import PrivateWorker
    from sthpc.engine.work import _BundleRunner

    gate = Path("gate")
    tiles = itertools.count()
    finish = _BundleRunner.finish
    may_go_ahead = _BundleRunner.may_go_ahead
    finished = PrivateWorker.finished

    def hold(writer, is_held):
        while is_held():
            Path(f"waiting-{os.getpid()}").touch()
            Path(f"held-{writer.run}").touch()
            time.sleep(0.05)

    def finish_unless_held(runner, call):
        if isinstance(call, Call) and call.destinations and next(tiles) >= 3:
            hold(runner._writer, gate.exists)
        finish(runner, call)
        if gate.exists():
            runner.save()

    def go_ahead_unless_held(runner):
        hold(runner._writer, lambda: Path("standstill").exists() and may_go_ahead(runner))
        return may_go_ahead(runner)

    def report_and_serve(worker):
        Path(f"joined-{os.getpid()}").touch()
        return finished(worker)

    _BundleRunner.finish = finish_unless_held
    _BundleRunner.may_go_ahead = go_ahead_unless_held
    PrivateWorker.finished = report_and_serve

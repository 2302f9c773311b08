"""Workers wait for the one that compiles, but not for one that is lost."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from sthpc.methods.compiler import claims
from tests.support import ROOT

HOLDER = """
import sys
from pathlib import Path
from sthpc.methods.compiler import claims

claims._BEAT_SECONDS = 0.02
with claims.one_at_a_time(Path(sys.argv[1])):
    print("claimed", flush=True)
    sys.stdin.read()
    Path(sys.argv[1]).write_text("holder")
"""


@pytest.fixture
def holder(tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "_BEAT_SECONDS", 0.02)
    monkeypatch.setattr(claims, "_SILENT_SECONDS", 1.0)
    line = [sys.executable, "-c", HOLDER, tmp_path / "product"]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=ROOT) as process:
        assert process.stdout.readline() == b"claimed\n"
        yield process
        process.kill()


def makes(product):
    with claims.one_at_a_time(product):
        if product.exists():
            return False
        product.write_text("waiter")
        return True


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP])
def test_one_waiter_takes_over_from_a_lost_holder(holder, tmp_path, fate):
    holder.send_signal(fate)
    with ThreadPoolExecutor(8) as pool:
        assert sum(pool.map(makes, [tmp_path / "product"] * 8, timeout=60)) == 1
    assert [file.name for file in tmp_path.iterdir()] == ["product"]


def test_a_slow_holder_keeps_its_claim(holder, tmp_path):
    with ThreadPoolExecutor(1) as pool:
        waiter = pool.submit(makes, tmp_path / "product")
        with pytest.raises(TimeoutError):
            waiter.result(timeout=2 * claims._SILENT_SECONDS)
        holder.stdin.close()
        assert not waiter.result(timeout=60)


def test_a_stuck_holder_is_not_waited_for_for_ever(holder, tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "_LONGEST_WAIT", 0.1)
    assert makes(tmp_path / "product")

"""Timing whole processes, watching their memory, and reporting against targets."""

import json
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

STHPC = str(Path(sys.executable).with_name("sthpc"))
FIRST_RELEASE = "be159e3"


class Measurement(NamedTuple):
    seconds: float
    launcher_bytes: int
    worker_bytes: int


def measure(command: Sequence[str]) -> Measurement:
    """Wall time, and the peak resident memory of the process and of its largest child."""
    peaks: dict[int, int] = {}
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.returncode is None:
            with suppress(psutil.Error, OSError, IndexError):
                for member in [process, *psutil.Process(process.pid).children(recursive=True)]:
                    status = Path(f"/proc/{member.pid}/status").read_text()
                    peaks[member.pid] = 1024 * int(status.split("VmHWM:")[1].split()[0])
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.2)
    seconds = time.perf_counter() - started
    if process.returncode:
        sys.exit(f"{' '.join(command)} ended with status {process.returncode}")
    return Measurement(seconds, peaks.pop(process.pid), max(peaks.values(), default=0))


def in_turns(*commands: Sequence[str], turn: float = 2) -> list[float]:
    """The wall time of each, run for a `turn` at a time while the others are frozen.

    A shared machine's speed drifts by more than a back end costs. So all meet the same drift.
    """
    seconds = [0.0] * len(commands)
    running: dict[int, subprocess.Popen[bytes]] = {}
    try:
        while any(n not in running or running[n].poll() is None for n in range(len(commands))):
            for number, command in enumerate(commands):
                if number in running and running[number].returncode is not None:
                    continue
                started = time.perf_counter()
                if number not in running:
                    running[number] = subprocess.Popen(command, stdout=subprocess.DEVNULL)
                _signal_family(running[number].pid, signal.SIGCONT)
                try:
                    if status := running[number].wait(turn):
                        sys.exit(f"{' '.join(command)} ended with status {status}")
                except subprocess.TimeoutExpired:
                    _signal_family(running[number].pid, signal.SIGSTOP)
                seconds[number] += time.perf_counter() - started
    finally:
        for process in (process for process in running.values() if process.poll() is None):
            _signal_family(process.pid, signal.SIGKILL)
    return seconds


def _signal_family(parent: int, number: int) -> None:
    with suppress(psutil.NoSuchProcess):
        for member in [process := psutil.Process(parent), *process.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                member.send_signal(number)


def run_line(job: Path, store: str, *options: str) -> list[str]:
    return [STHPC, "run", str(job), "-o", str(job.with_name(store)), *options]


def first_release(folder: Path) -> list[str]:
    """The command that stands for `sthpc` in that release, which is unpacked into the folder."""
    release = folder / "release"
    release.mkdir()
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "sthpc"])
    subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
    return ["env", "-C", str(folder), f"PYTHONPATH={release}", sys.executable, "-m", "sthpc"]


def write_job(path: Path, settings: dict[str, Any]) -> Path:
    def as_toml(value: Any) -> str:
        if isinstance(value, dict):
            return "{" + ", ".join(f'"{key}" = {as_toml(v)}' for key, v in value.items()) + "}"
        if isinstance(value, list):
            return "[" + ", ".join(map(as_toml, value)) + "]"
        return json.dumps(value)

    path.write_text("".join(f"{key} = {as_toml(value)}\n" for key, value in settings.items()))
    return path


def run_job(job: Path, workers: int = 2) -> Measurement:
    """Into the store beside the job file, which is emptied first, off the clock."""
    store = job.with_suffix(".zarr")
    subprocess.run(["rm", "-rf", store], check=True)
    return measure([STHPC, "run", str(job), "-o", str(store), "--workers", str(workers)])


def median_run(job: Path, workers: int = 2) -> Measurement:
    """Of three, by time."""
    return sorted(run_job(job, workers) for _ in range(3))[1]


class Verdicts:
    def __init__(self) -> None:
        self.missed = 0

    def at_least(self, what: str, value: float, target: float) -> None:
        self._record(f"{what}: {value:.3g} (at least {target:g})", value >= target)

    def at_most(self, what: str, value: float, target: float) -> None:
        self._record(f"{what}: {value:.3g} (at most {target:g})", value <= target)

    def _record(self, text: str, met: bool) -> None:
        self.missed += not met
        print(f"  {'met   ' if met else 'MISSED'} {text}", flush=True)


def in_scratch_folder(*parts: Callable[[Path, Verdicts], None]) -> int:
    """Run the parts, or those named on the command line. Returns how many targets were missed."""
    verdicts = Verdicts()
    for part in parts:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            psutil.cpu_times_percent()
            # Here, not in /tmp, which may be memory: the disk is part of what is measured.
            with tempfile.TemporaryDirectory(dir=".", prefix=".bench-") as folder:
                part(Path(folder).absolute(), verdicts)
            if (stolen := psutil.cpu_times_percent().steal) > 1:
                print(f"  This machine's host took {stolen:.0f}% of its CPU time meanwhile.")
    return verdicts.missed

"""The doctor as a Slurm job, with the script and the allocation that `submit` would make."""

import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from sthpc.doctor.deadline import answered
from sthpc.doctor.examination import remove, scratch_in
from sthpc.doctor.findings import Level, Report, Topic
from sthpc.engine.slurm import script
from sthpc.engine.slurm.queue import QueueEntry, ask
from sthpc.engine.slurm.request import Request, allocation_text
from sthpc.engine.slurm.submission import Submission, enqueue
from sthpc.errors import SthpcError

_SECONDS_TO_START_AND_END = 60
_SECONDS_TO_END = 30
_LOG_LINES = 15
# Reasons for which a job waits until somebody changes it, or the partition.
_HOPELESS = re.compile(r"Partition.*|BadConstraints|JobHeld.*|.*Per(Job|Node).*")


def examine_by_slurm(
    report: Report,
    request: Request,
    setup: Sequence[str],
    launcher: Sequence[str],
    folder: Path,
    arguments: Sequence[str],
    seconds: int,
    announce: Callable[[str], None],
) -> None:
    """The job may wait for so many `seconds`, and then run for as long."""
    scratch = scratch_in(folder)
    findings = scratch / "findings.json"
    arguments = ["doctor", f"--folder={folder}", f"--report-to={findings}", *arguments]
    # `exec`, so that the launcher gets the signal of a cancellation.
    command = f"exec {script.launched(launcher, arguments)}"
    options = _options(request, scratch / "sthpc-doctor", seconds)
    rendered = script.render(options, setup, command)
    report.add(Topic.SLURM, f"asked for {allocation_text(options)}")
    submission = None
    try:
        answered(lambda: scratch.mkdir(0o700))
        submission = enqueue(scratch / "sthpc-doctor", rendered)
        announce(f"Submitted job {submission.job}; Ctrl-C cancels it.")
        _follow(report, submission, findings, seconds)
    except SthpcError as error:
        report.problem(Topic.SLURM, str(error))
    except OSError as error:
        advice = "Name another with --folder."
        report.problem(Topic.FOLDER, f"Cannot write to {folder}: {error.strerror}. {advice}")
    finally:
        if submission:
            _cancel(report, submission)
        remove(scratch)


def _options(request: Request, store: Path, seconds: int) -> dict[str, object]:
    if not (request.nodes or request.tasks):  # with one node there would be no network to try
        request = replace(request, nodes=min(request.site.nodes or 1, 2))
    request = replace(request, time=min(request.seconds, seconds + _SECONDS_TO_START_AND_END))
    options = request.sbatch_options(store, task_memory=0)
    return options | {"signal": None, "requeue": None, "no-requeue": True}


def _follow(report: Report, submission: Submission, findings: Path, seconds: int) -> None:
    report.stage = f"job {submission.job} was in the queue"
    entry = _watch(submission, seconds, _has_left_the_queue)
    if entry and entry.state == "PENDING":
        advice = "Ask for less, as with --nodes 2 --cpus-per-task 1, or raise --timeout."
        if _HOPELESS.fullmatch(entry.reason):
            advice = "It never would. Change the partition, the account or the size of the request."
        report.problem(
            Topic.SLURM, f"Job {submission.job} did not start ({entry.reason}). {advice}"
        )
        return
    report.stage = f"job {submission.job} was running"
    longest = seconds + _SECONDS_TO_START_AND_END
    _watch(submission, longest, lambda entry: entry.has_ended or _is_there(findings))
    entry = _watch(submission, _SECONDS_TO_END, lambda entry: entry.has_ended)
    state = entry.state if entry else "ENDED"
    log = Path(submission.log)
    if not _is_there(log):
        report.problem(
            Topic.FOLDER,
            f"Job {submission.job} is {state}, and has written no log. Its first node may not see "
            f"{findings.parent.parent}. Name a folder that all nodes share with --folder.",
        )
        return
    lines = log.read_text(errors="replace").splitlines()
    if has_reported := _is_there(findings):
        report.load(findings)
        # srun tells of the exit status of every doctor that finds a problem.
        lines = [line for line in lines if not line.endswith("Exited with exit code 1")]
    said = "".join(f"\n  {line}" for line in lines[-_LOG_LINES:])
    if not has_reported:
        report.problem(
            Topic.SLURM,
            f"Job {submission.job} is {state}, and has made no report. Check the profile's `setup` "
            f"and `launcher`, and that the nodes reach each other and this Python.{said}",
        )
    elif state != "COMPLETED" and not report.problems:
        advice = "Check the profile's `launcher`, and look for a node that hangs."
        report.problem(Topic.SLURM, f"Job {submission.job} is {state}. {advice}{said}")
    elif said:
        report.add(Topic.SLURM, f"The job's log has:{said}", Level.NOTE)


def _is_there(path: Path) -> bool:
    # A listing is fresher than a look at one name, whose absence NFS remembers.
    return answered(lambda: path in path.parent.iterdir())


def _has_left_the_queue(entry: QueueEntry) -> bool:
    return entry.state != "PENDING" or bool(_HOPELESS.fullmatch(entry.reason))


def _watch(
    submission: Submission, seconds: float, is_awaited: Callable[[QueueEntry], bool]
) -> QueueEntry | None:
    """The job's entry once it is as awaited, or time is up. None if Slurm has forgotten it."""
    started = time.monotonic()
    while True:
        waited = time.monotonic() - started
        try:
            entry = next(iter(submission.entries()), None)
            if not entry or is_awaited(entry) or waited > seconds:
                return entry
        except SthpcError as error:  # a busy controller may answer the next time
            if waited > seconds:
                raise SthpcError(f"{error}\nTry again when squeue answers.") from None
        time.sleep(min(0.3 + waited / 20, 10))


def _cancel(report: Report, submission: Submission) -> None:
    """And wait, or the job would write into the folder as it is removed."""
    with suppress(SthpcError):
        if not all(entry.has_ended for entry in submission.entries()):
            ask("scancel", submission.job, cluster=submission.cluster, timeout=_SECONDS_TO_END)
            _watch(submission, _SECONDS_TO_END, lambda entry: entry.has_ended)
        return
    report.problem(Topic.SLURM, f"The job may be left over. Run `{submission.cancel_command}`.")

"""The commands for Slurm."""

import re
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sthpc.cli.jobs import interface_option, job_options
from sthpc.cli.printing import print_lines, print_results, print_warnings
from sthpc.cli.queue_state import progress_text, queue_state
from sthpc.errors import InputError, SthpcError, Stopped

if TYPE_CHECKING:
    from sthpc.engine.slurm.submission import Submission

_SECONDS_BETWEEN_LINES = 60


def allocation_options(command: Callable[..., None]) -> Callable[..., None]:
    options = [
        click.option(
            "--profile",
            type=click.Path(path_type=Path),
            envvar="STHPC_PROFILE",
            metavar="SITE.toml",
            help="The site's settings, which the flags below override.",
        ),
        click.option("--partition"),
        click.option("--account"),
        click.option("--qos"),
        click.option("--nodes", type=int),
        click.option("--tasks", type=int, help="In all."),
        click.option("--tasks-per-node", type=int, help="Default: one, with all the node's CPUs."),
        click.option("--cpus-per-task", type=int, help="A task has a worker for each."),
        click.option("--memory", help="For each node, such as 16G."),
        click.option("--time", help="For each attempt, such as 02:00:00. Default: an hour."),
        interface_option,
    ]
    for option in reversed(options):
        command = option(command)
    return command


@click.command()
@job_options
@allocation_options
@click.option("--array", is_flag=True, help="Spread the cases of a sweep over a job array.")
@click.option("--array-size", type=int, help="The most tasks in the array. Default: 100.")
@click.option("--max-running", type=int, help="The most of them that run at once. Default: 20.")
@click.option(
    "--wait", is_flag=True, help="Follow the job, across requeues, and return its status."
)
@click.option("--dry-run", is_flag=True, help="Print the script and submit nothing.")
def submit(
    job: Path,
    output: str | None,
    assignments: tuple[str, ...],
    overwrite: bool,
    profile: Path | None,
    array: bool,
    wait: bool,
    dry_run: bool,
    **flags: Any,
) -> None:
    """Check a job, and submit it to Slurm. It requeues itself until it is done."""
    from sthpc.cli.profile import load_profile
    from sthpc.engine.run import prepare
    from sthpc.engine.slurm import script, submission
    from sthpc.engine.slurm.request import allocation_text
    from sthpc.engine.store.store import check_destination
    from sthpc.engine.sweep.sweep import Sweep
    from sthpc.kinds.job import load_job

    site = load_profile(profile, flags)
    request = site.request(array)
    loaded = load_job(job, assignments)
    planned = loaded.plan(output, request.worker_memory(), request.workers(), overwrite)
    check_destination(planned.output, planned.manifest, overwrite)
    print_warnings(planned.plan.known.warnings)

    store = planned.output.absolute()
    arguments = ["run", str(job.expanduser().absolute()), "-o", str(store)]
    arguments += [f"--set={assignment}" for assignment in assignments]
    if overwrite and not array:  # for an array, `prepare` clears the store once
        arguments.append("--overwrite")
    if site.interface:
        arguments.append(f"--interface={site.interface}")
    parts = span = lay_out = None
    if array:
        if not isinstance(planned.plan, Sweep):
            raise InputError(f"{job} has no [sweep] to spread over an array. Leave out --array.")
        parts = min(len(planned.plan.cases), site.array_size)
        span = f"0-{parts - 1}%{site.max_running}"
        lay_out = partial(prepare, planned.plan, planned.manifest, store, overwrite)
    elif flags["array_size"] or flags["max_running"]:
        raise InputError("--array-size and --max-running go with --array. Add it.")
    options = request.sbatch_options(store, planned.plan.memory, span)
    command = script.supervised(script.launched(site.launcher, arguments), store, parts)
    rendered = script.render(options, site.setup, command)
    if dry_run:
        click.echo(rendered.text, nl=False)
        return

    submitted = submission.submit(store, rendered, lay_out)
    print_lines(
        {
            "Submitted": f"job {submitted.job}",
            "Asked for": allocation_text(options),
            "Time limit": f"{options['time']}; it requeues itself until it is done",
            "Script": str(submission.script_path(store)),
            "Log": submitted.log,
            "Follow": f"sthpc status {planned.output}",
        }
    )
    if wait:
        try:
            _wait(store, submitted)
        except KeyboardInterrupt:
            raise Stopped(
                f"Job {submitted.job} goes on; `{submitted.cancel_command}` ends it."
            ) from None


def _wait(store: Path, submitted: "Submission") -> None:
    from sthpc.engine.slurm.queue import QueueEntry
    from sthpc.engine.slurm.submission import wait_for
    from sthpc.engine.store.layout import CASES_FAILED
    from sthpc.engine.store.manifest import is_store
    from sthpc.engine.store.status import read_status, root_attributes

    shown: list[str] = []
    shown_at = 0.0

    def watch(entries: list[QueueEntry]) -> None:
        nonlocal shown, shown_at
        states = [entry.state for entry in entries]
        due = "RUNNING" in states and time.monotonic() > shown_at + _SECONDS_BETWEEN_LINES
        if (states != shown or due) and (queue := queue_state(store)):
            shown = states
            shown_at = time.monotonic()
            click.echo(f"{queue}; {progress_text(read_status(store))}", err=True)

    entries = wait_for(submitted, watch)
    status = read_status(store) if is_store(store) else None
    failed = [entry for entry in entries if entry.state != "COMPLETED"]
    attributes = root_attributes(store)
    complete = status and status.state == "complete"
    if (complete and not failed) or attributes.get("status") == CASES_FAILED:
        print_warnings(attributes["warnings"])
        print_results(attributes, {"Result": str(store)})
    if complete and not failed:
        return
    error: type[SthpcError] = SthpcError if status and status.state == "failed" else Stopped
    if failed and failed[0].state in ("FAILED", "OUT_OF_MEMORY"):
        error = {2: InputError, 75: Stopped}.get(failed[0].exit_status, SthpcError)
    reason = f" {status.message}" if status and status.message else ""
    log = submitted.log
    with suppress(OSError):
        errors = re.findall(r"^Error:(.*)", Path(log).read_text(errors="replace"), re.MULTILINE)
        reason = reason or "".join(errors[-1:])
    state = failed[0].state if failed else "unfinished"
    raise error(f"Job {submitted.job} ended as {state}.{reason} Its log is {log}.")


@click.command()
@click.argument("store", type=click.Path(path_type=Path), metavar="OUT.zarr")
@click.argument("command", nargs=-1, required=True, metavar="-- COMMAND...")
def supervise(store: Path, command: tuple[str, ...]) -> None:
    """In a batch script: run COMMAND, stop it in time, and requeue until the store is done."""
    from sthpc.engine.slurm import supervisor

    sys.exit(supervisor.supervise(store, command))

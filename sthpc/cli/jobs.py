"""The commands that take a job file."""

import logging
import signal
import socket
import sys
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import click

from sthpc._text import counted
from sthpc.cli.printing import print_lines, print_results, print_warnings
from sthpc.errors import InputError, Stopped


def job_options(command: Callable[..., None]) -> Callable[..., None]:
    options = [
        click.argument("job", type=click.Path(path_type=Path), metavar="JOB.toml"),
        click.option("-o", "--output", metavar="OUT.zarr", help="Default: <job name>.zarr, here."),
        click.option(
            "--set",
            "assignments",
            multiple=True,
            metavar="KEY=VALUE",
            help="Override a setting, such as neighbors.count=20. May be repeated.",
        ),
        click.option(
            "--overwrite", is_flag=True, help="Discard the store's results and start anew."
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command


workers_option = click.option(
    "--workers",
    type=click.IntRange(min=1),
    help="Default: as many as CPUs and memory allow. Under MPI, for each rank.",
)


interface_option = click.option(
    "--interface", envvar="STHPC_INTERFACE", help="The network between the nodes, such as ib0."
)


@click.command()
@job_options
@workers_option
@interface_option
@click.option("--local", is_flag=True, help="Do not join the other ranks of mpiexec or srun.")
@click.option("--part", type=(int, int), hidden=True)  # what `submit --array` runs
@click.option(
    "--dashboard",
    type=click.IntRange(1, 65535),
    metavar="PORT",
    help="Serve Dask's dashboard on loopback, with no password.",
)
def run(
    job: Path,
    output: str | None,
    assignments: tuple[str, ...],
    overwrite: bool,
    workers: int | None,
    interface: str | None,
    local: bool,
    part: tuple[int, int] | None,
    dashboard: int | None,
) -> None:
    """Run a job, or resume it. Under mpiexec or srun, the ranks form one cluster."""
    started = time.monotonic()
    # It reports the timers of a closed cluster when they are collected, which may be much later.
    logging.getLogger("asyncio").setLevel(logging.CRITICAL)
    for number in (signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, _stop_before_starting)
    from sthpc.engine.cluster.ranks import RankOptions, detect_launch

    launch = None if local else detect_launch()
    folder = Path(output or "out").expanduser().absolute().parent
    options = RankOptions(repr((job, output, assignments)), folder, workers, interface, dashboard)
    if launch and launch.rank:
        from sthpc.engine.cluster.follower import follow

        follow(launch, options)
        return
    from sthpc.engine.cluster.local import local_backend
    from sthpc.engine.cluster.spread import lead

    with lead(launch, options) if launch else local_backend(workers, dashboard) as backend:
        from sthpc.engine.display import showing_progress
        from sthpc.engine.progress import duration_text
        from sthpc.engine.run import run_plan
        from sthpc.engine.sweep.sweep import Part
        from sthpc.kinds.job import load_job

        if dashboard:
            _announce_dashboard(dashboard)
        loaded = load_job(job, assignments)
        planned = loaded.plan(output, backend.worker_memory(), backend.most_workers(), overwrite)
        early_warnings = planned.plan.known.warnings
        print_warnings(early_warnings)
        share = Part(*part) if part else None
        with showing_progress(log=True) as watch:
            into_store = planned.plan, planned.manifest, planned.output
            outcome = run_plan(*into_store, backend, overwrite, watch, share, started)
    print_warnings(outcome.notices)
    print_warnings(w for w in outcome.attributes["warnings"] if w not in early_warnings)

    work = "already complete" if not outcome.failure else "no more could be done"
    if outcome.tasks_run:
        work = f"{counted(outcome.tasks_run, 'task')} on {counted(outcome.workers, 'worker')}"
        work += f" in {duration_text(time.monotonic() - started)}"
        if outcome.tasks_reused:
            work += f"; {outcome.tasks_reused:,} were already done"
    used = {"Used": str(outcome.usage)} if outcome.tasks_run else {}
    if share:
        print_lines(used | {f"Part {share.index}": f"{planned.output} ({work})"})
    else:
        print_results(outcome.attributes, used | {"Result": f"{planned.output} ({work})"})
    if outcome.failure:
        raise outcome.failure


def _stop_before_starting(number: int, _frame: object) -> None:
    # Not an Exception, which the library being imported at this moment might swallow.
    click.echo(f"Stopped by {signal.Signals(number).name}.", err=True)
    sys.exit(Stopped.exit_status)


def _announce_dashboard(port: int) -> None:
    if not find_spec("bokeh"):
        raise InputError("The dashboard needs bokeh. Install it, or sthpc's `dashboard` extra.")
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        raise InputError(f"--dashboard {port}: {error.strerror}. Choose another port.") from None
    click.echo(f"Dashboard: http://127.0.0.1:{port}/status on {socket.gethostname()}", err=True)

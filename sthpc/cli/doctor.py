"""The command that examines a cluster."""

import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from sthpc._text import counted
from sthpc.cli.jobs import workers_option
from sthpc.cli.slurm import allocation_options
from sthpc.errors import Stopped

if TYPE_CHECKING:
    from sthpc.doctor.findings import Report

_COLOURS = {"Note": "yellow", "Problem": "red"}


@click.command()
@allocation_options
@workers_option
@click.option(
    "--folder",
    type=click.Path(path_type=Path),
    default=".",
    help="Where your stores will be. Default: here.",
)
@click.option(
    "--timeout",
    type=click.IntRange(1, 10**6),
    default=600,
    metavar="SECONDS",
    help="For the wait in the queue, and again for the job. Default: 600.",
)
@click.option("--local", is_flag=True, help="Examine this machine alone.")
@click.option("--report-to", type=click.Path(path_type=Path), hidden=True)  # in a submitted job
def doctor(
    profile: Path | None,
    interface: str | None,
    workers: int | None,
    folder: Path,
    timeout: int,
    local: bool,
    report_to: Path | None,
    **flags: Any,
) -> None:
    """Run a tiny job across the nodes, and report what stands in a real one's way.

    With a profile or a flag of `submit`, it goes through Slurm. Under mpiexec or srun it examines
    the ranks, and otherwise this machine.
    """
    from sthpc.doctor.deadline import Terminated, unwinding_on_signals
    from sthpc.doctor.examination import Examination
    from sthpc.doctor.findings import Report, Topic
    from sthpc.doctor.mpi import leave_if_mpi_is_open
    from sthpc.engine.cluster.ranks import detect_launch

    launch = None if local else detect_launch()
    source = click.get_current_context().get_parameter_source("profile")
    has_flags = source is ParameterSource.COMMANDLINE or any(v is not None for v in flags.values())
    if has_flags and (launch or local):
        raise click.UsageError(
            "--profile and the flags of `submit` ask Slurm for nodes. Leave them out, or run "
            "without mpiexec, srun and --local."
        )
    submits = (has_flags or profile) and not (launch or local or report_to)
    is_first = not (launch and launch.rank)
    folder = folder.expanduser().absolute()
    report = Report()
    give_out = partial(_give_out, report, report_to, is_first)
    status = 0
    try:
        with unwinding_on_signals():
            if submits:
                _submit(report, profile, flags | {"interface": interface}, folder, workers, timeout)
            else:
                within = report_to.parent if report_to else None
                examination = Examination(report, launch, folder, workers, interface, within)
                examination.run(timeout, give_out)
    except Terminated:
        if is_first and not report.is_late:
            report.problem(Topic.JOB, f"Stopped while {report.stage}. Run it again.")
            status = Stopped.exit_status
    give_out()
    status = status or int(bool(report.problems))
    leave_if_mpi_is_open(status)
    sys.exit(status)


def _submit(
    report: "Report",
    profile: Path | None,
    flags: dict[str, Any],
    folder: Path,
    workers: int | None,
    timeout: int,
) -> None:
    from sthpc.cli.profile import load_profile
    from sthpc.doctor.batch import examine_by_slurm

    site = load_profile(profile, flags)
    passed_on = {"timeout": timeout, "workers": workers, "interface": site.interface}
    arguments = [f"--{name}={value}" for name, value in passed_on.items() if value]
    announce = partial(click.echo, err=True)
    examine_by_slurm(
        report, site.request(), site.setup, site.launcher, folder, arguments, timeout, announce
    )


def _give_out(report: "Report", report_to: Path | None, is_first: bool) -> None:
    from sthpc.doctor.findings import Topic

    if report_to and is_first:
        with suppress(OSError):  # then the log has it
            report.save(report_to)
            return
    width = max(map(len, Topic)) + 2
    for topic in Topic:
        label = topic.value
        for finding in (finding for finding in report.findings if finding.topic is topic):
            text = finding.text.replace("\n", "\n" + " " * width)
            if finding.level:
                text = f"{click.style(f'{finding.level}:', fg=_COLOURS[finding.level])} {text}"
            click.echo(click.style(label.ljust(width), bold=True) + text)
            label = ""
    if is_first:
        found = counted(report.problems, "problem") if report.problems else "no problems"
        click.echo(f"\nFound {found}.")

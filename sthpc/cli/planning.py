"""The command that says what a job will take."""

import time
from pathlib import Path

import click

from sthpc.cli.jobs import job_options
from sthpc.cli.printing import print_lines, print_warnings
from sthpc.errors import InputError


@click.command()
@job_options
@click.option(
    "--workers",
    type=click.IntRange(min=1),
    help="In all; more than this machine has CPUs stands for a cluster. Default: as `run` would.",
)
@click.option(
    "--profile",
    type=click.Path(path_type=Path),
    envvar="STHPC_PROFILE",
    metavar="SITE.toml",
    help="Plan for this Slurm site.",
)
@click.option("--partition", help="Plan for this partition's nodes.")
def plan(
    job: Path,
    output: str | None,
    assignments: tuple[str, ...],
    overwrite: bool,
    workers: int | None,
    profile: Path | None,
    partition: str | None,
) -> None:
    """Check a job and all its input; print what it takes, and what to ask of Slurm.

    Writes nothing.
    """
    started = time.monotonic()
    from sthpc.cli.costs import Place, cost_lines
    from sthpc.cli.profile import load_profile
    from sthpc.engine.store.store import check_destination
    from sthpc.kinds.job import load_job
    from sthpc.methods.compiler.compile_times import expected_kernels

    site = None
    if profile or partition:
        site = load_profile(profile, {"partition": partition}).request()
    place = Place(workers, site)
    loaded = load_job(job, assignments)
    with expected_kernels() as kernels:
        planned = loaded.plan(output, place.worker_memory(), place.most_workers(), overwrite)
    print_warnings(planned.plan.known.warnings)
    try:
        check_destination(planned.output, planned.manifest, overwrite)
    except InputError as refusal:
        print_warnings([f"A run would be refused: {refusal}"])
    print_lines(planned.plan.known.lines | cost_lines(planned, kernels, place, started))

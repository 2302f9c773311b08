"""The commands that take a job file."""

import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import click

from sthpc.cli.printing import counted, print_lines, print_warnings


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
    "--workers", type=click.IntRange(min=1), help="Default: as many as CPUs and memory allow."
)


@click.command()
@job_options
@workers_option
def run(
    job: Path,
    output: str | None,
    assignments: tuple[str, ...],
    overwrite: bool,
    workers: int | None,
) -> None:
    """Run a job, or resume it."""
    started = time.monotonic()
    from sthpc.engine.cluster.local import LocalBackend
    from sthpc.engine.display import showing_progress
    from sthpc.engine.progress import duration_text
    from sthpc.engine.run import run_plan
    from sthpc.kinds.job import load_job

    backend = LocalBackend(workers)
    planned = load_job(job, assignments).plan(output, backend)
    early_warnings = planned.plan.known.warnings
    print_warnings(early_warnings)
    with showing_progress(log=True) as watch:
        outcome = run_plan(
            planned.plan, planned.manifest, planned.output, backend, overwrite, watch
        )
    print_warnings(w for w in outcome.attributes["warnings"] if w not in early_warnings)

    work = "already complete"
    if outcome.tasks_run:
        work = f"{counted(outcome.tasks_run, 'task')} on {counted(outcome.workers, 'worker')}"
        work += f" in {duration_text(time.monotonic() - started)}"
        work += f"; {outcome.tasks_reused:,} were already done" * bool(outcome.tasks_reused)
    print_lines(outcome.attributes["summary"] | {"Result": f"{planned.output} ({work})"})


@click.command()
@job_options
@workers_option
def plan(
    job: Path,
    output: str | None,
    assignments: tuple[str, ...],
    overwrite: bool,
    workers: int | None,
) -> None:
    """Check a job and all its input; print its tasks, memory and disk. Writes nothing."""
    from sthpc.engine.cluster.local import LocalBackend
    from sthpc.engine.progress import duration_text
    from sthpc.engine.resources import WORKER_BASE_MEMORY, size_text
    from sthpc.engine.store.store import check_destination
    from sthpc.errors import InputError
    from sthpc.kinds.job import load_job

    backend = LocalBackend(workers)
    planned = load_job(job, assignments).plan(output, backend)
    print_warnings(planned.plan.known.warnings)
    try:
        check_destination(planned.output, planned.manifest, overwrite)
    except InputError as refusal:
        print_warnings([f"A run would be refused: {refusal}"])
    tasks = list(planned.plan.tasks())
    stages = Counter(task.name for task in tasks if task.saved)
    count = backend.workers_for(planned.plan, tasks)
    seconds = sum(task.seconds for task in tasks)
    costs = {
        "Tasks": f"{stages.total():,} ({', '.join(f'{n:,} {name}' for name, n in stages.items())})",
        "Time": f"roughly {duration_text(seconds / count)} on {counted(count, 'worker')}",
        "Memory": f"about {size_text(planned.plan.memory + WORKER_BASE_MEMORY)} a worker",
        "Disk": f"up to {size_text(planned.plan.disk)} in {planned.output}",
    }
    print_lines(planned.plan.known.lines | costs)

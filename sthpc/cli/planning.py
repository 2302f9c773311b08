"""The command that says what a job will take."""

from collections import Counter
from pathlib import Path

import click

from sthpc._text import counted
from sthpc.cli.jobs import job_options, workers_option
from sthpc.cli.printing import print_lines, print_warnings
from sthpc.errors import InputError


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
    from sthpc._machine import size_text
    from sthpc.engine.cluster.local import LocalBackend
    from sthpc.engine.plan import in_order
    from sthpc.engine.progress import duration_text
    from sthpc.engine.resources import WORKER_BASE_MEMORY
    from sthpc.engine.store.store import check_destination
    from sthpc.kinds.job import load_job

    backend = LocalBackend(workers)
    loaded = load_job(job, assignments)
    planned = loaded.plan(output, backend.worker_memory(), backend.most_workers())
    print_warnings(planned.plan.known.warnings)
    try:
        check_destination(planned.output, planned.manifest, overwrite)
    except InputError as refusal:
        print_warnings([f"A run would be refused: {refusal}"])
    tasks = list(in_order(planned.plan.goals))
    stages = Counter(task.name for task in tasks if task.saved)
    count = backend.workers_for(planned.plan.memory, tasks)
    seconds = sum(task.seconds for task in tasks)
    costs = {
        "Tasks": f"{stages.total():,} ({', '.join(f'{n:,} {name}' for name, n in stages.items())})",
        "Time": f"roughly {duration_text(seconds / count)} on {counted(count, 'worker')}",
        "Memory": f"about {size_text(planned.plan.memory + WORKER_BASE_MEMORY)} a worker",
        "Disk": f"up to {size_text(planned.plan.disk)} in {planned.output}",
    }
    print_lines(planned.plan.known.lines | costs)

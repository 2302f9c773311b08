"""The commands that take a store."""

import json
import sys
from dataclasses import asdict, replace
from pathlib import Path

import click

from sthpc.cli.printing import print_lines, print_results, print_warnings
from sthpc.cli.queue_state import progress_text, queue_state, queue_text

store_argument = click.argument("store", type=click.Path(path_type=Path), metavar="OUT.zarr")
_FAULTS_SHOWN = 20


@click.command()
@store_argument
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--verify", is_flag=True, help="Check every file; exit with 1 if one is damaged.")
def status(store: Path, as_json: bool, verify: bool) -> None:
    """Show how far a run has got."""
    from sthpc.engine.store.status import read_status, root_attributes

    found, queue = read_status(store, verify), queue_state(store)
    if queue and queue["active"] and found.state != "running":
        found = replace(found, state="queued", message=None)
    if as_json:
        click.echo(json.dumps(asdict(found) | {"slurm": queue}))
    else:
        lines = {"State": found.state, "Done": progress_text(found)}
        if found.message:
            lines["Reason"] = found.message
        if queue:
            lines |= {"Slurm": queue_text(queue), "Log": queue["log"]}
        if verify:
            lines["Verified"] = f"{len(found.faults):,} files are missing or damaged"
            lines |= {} if found.faults else {"Verified": "every finished file is whole"}
        if found.state not in ("complete", "running", "queued"):
            lines["Next"] = "run or submit the same job again; it computes only what is lacking"
        print_lines(lines)
        if found.state == "complete" or (
            found.state == "failed" and "table" in root_attributes(store)
        ):
            click.echo()
            print_results(root_attributes(store), {})
        for name, fault in list(found.faults.items())[:_FAULTS_SHOWN]:
            click.echo(f"  {fault}: {name}")
    if verify and found.state == "damaged":
        sys.exit(1)


@click.command()
@store_argument
@click.option("-o", "--output", type=click.Path(path_type=Path), help="Default: <store name>.png.")
def report(store: Path, output: Path | None) -> None:
    """Draw a store's results, as PNG, PDF or SVG."""
    from sthpc.report.picture import save_picture
    from sthpc.report.reading import unfinished_note

    output = output or Path(f"{store.resolve().stem}.png")
    save_picture(store, output)
    print_warnings(filter(None, [unfinished_note(store)]))
    print_lines({"Picture": str(output)})

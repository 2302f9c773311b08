"""The commands that take a store."""

import json
import sys
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from pathlib import Path

import click

from sthpc.cli.printing import print_lines, print_results, print_warnings
from sthpc.cli.queue_state import progress_text, queue_state
from sthpc.errors import InputError

store_argument = click.argument("store", type=click.Path(path_type=Path), metavar="OUT.zarr")
_FAULTS_SHOWN = 20


@click.command()
@store_argument
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--verify", is_flag=True, help="Check every file; exit with 1 if one is damaged.")
def status(store: Path, as_json: bool, verify: bool) -> None:
    """Show how far a run has got."""
    from sthpc.engine.store.status import read_status, root_attributes

    found = read_status(store, verify)
    queue = queue_state(store)
    if queue and queue.active and found.state not in ("running", "complete", "damaged"):
        found = replace(found, state="queued", message=None)
    if as_json:
        usage = found.usage
        document = asdict(found) | {
            "core_hours": usage and usage.core_hours,
            "busy_share": usage and usage.busy_share,
            "peak_worker_memory": usage and usage.peak_memory,
            "slurm": asdict(queue) if queue else None,
        }
        del document["usage"]
        click.echo(json.dumps(document))
    else:
        lines = {"State": found.state, "Done": progress_text(found)}
        if found.stage:
            lines["Stage"] = found.stage
        if found.usage:
            lines["Used"] = str(found.usage)
        if found.message:
            lines["Reason"] = found.message
        if queue:
            lines |= {"Slurm": str(queue), "Log": queue.log}
        if verify and found.faults:
            lines["Verified"] = f"{len(found.faults):,} files are missing or damaged"
        elif verify:
            lines["Verified"] = "every finished file is whole"
        if found.state not in ("complete", "running", "queued"):
            lines["Next"] = "run or submit the same job again; it computes only what is lacking"
        print_lines(lines)
        attributes = root_attributes(store)
        if found.state == "complete" or (found.state == "failed" and "table" in attributes):
            click.echo()
            print_results(attributes, {})
        for name, fault in list(found.faults.items())[:_FAULTS_SHOWN]:
            click.echo(f"  {fault}: {name}")
    if verify and found.state == "damaged":
        sys.exit(1)


@click.command()
@store_argument
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    help="Default: <store name>.html; it is replaced. A .png, .pdf or .svg gets the figures alone.",
)
def report(store: Path, output: Path | None) -> None:
    """Write a store's results as one HTML page, or as a picture."""
    from sthpc.report.page import save_page
    from sthpc.report.picture import save_picture
    from sthpc.report.reading import unfinished_note
    from sthpc.report.writing import drafted

    output = output or Path(f"{store.resolve().stem}.html")
    savers = {".html": save_page} | dict.fromkeys((".png", ".pdf", ".svg"), save_picture)
    save = _by_suffix(savers, output)
    with drafted(output, overwrite=True) as draft:
        save(store, draft)
    print_warnings(filter(None, [unfinished_note(store)]))
    print_lines({"Report": str(output)})


@click.command()
@store_argument
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--group", help="One of the store's further tables, such as validation.")
@click.option("--variable", "variables", multiple=True, help="Only this one. May be repeated.")
@click.option(
    "--select",
    "choices",
    multiple=True,
    metavar="DIMENSION=LABEL",
    help="One time or case, such as time=2005-01-31. May be repeated.",
)
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
def export(
    store: Path,
    file: Path,
    group: str | None,
    variables: tuple[str, ...],
    choices: tuple[str, ...],
    overwrite: bool,
) -> None:
    """Write a store's results as .tif, .gpkg, .parquet, .nc or .csv; or as btg's .txt or .xyz."""
    from sthpc.report.export import features, geotiff, netcdf, text
    from sthpc.report.export.selection import select
    from sthpc.report.reading import StoreReader, explaining_damage, unfinished_note
    from sthpc.report.writing import drafted

    writers = {
        ".tif": geotiff.write_geotiff,
        ".tiff": geotiff.write_geotiff,
        ".gpkg": features.write_geopackage,
        ".parquet": features.write_geoparquet,
        ".geoparquet": features.write_geoparquet,
        ".nc": lambda selection, path: netcdf.write_netcdf(selection.results, path),
        ".csv": text.write_csv,
        ".txt": text.write_btg,
        ".xyz": text.write_btg,
    }
    write = _by_suffix(writers, file)
    with explaining_damage(store), drafted(file, overwrite) as draft:
        write(select(StoreReader(store), group, variables, choices), draft)
        written = sorted(str(file.with_name(path.name)) for path in draft.parent.iterdir())
    print_warnings(filter(None, [unfinished_note(store)]))
    print_lines({"Wrote": ", ".join(written)})


def _by_suffix(writers: Mapping[str, Callable[..., None]], path: Path) -> Callable[..., None]:
    if path.suffix.lower() not in writers:
        raise InputError(f"{path}: the name must end in one of {', '.join(writers)}.")
    return writers[path.suffix.lower()]

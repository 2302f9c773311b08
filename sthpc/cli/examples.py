"""The command that lists and writes out the example jobs."""

import re
from pathlib import Path

import click

from sthpc.cli.printing import print_lines
from sthpc.errors import InputError


def _examples() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # A wheel carries the folder inside the package; a checkout has it alongside.
    folder = package / "_configs" if (package / "_configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


@click.command()
@click.argument("name", required=False)
def example(name: str | None) -> None:
    """List the example jobs, or write one out here with its data."""
    examples = _examples()
    if name is None:
        titles = {key: job.read_text("utf-8").splitlines()[0] for key, job in examples.items()}
        print_lines({key: title.lstrip("# ") for key, title in titles.items()})
        return
    job = examples.get(name.removesuffix(".toml"))
    if job is None:
        raise InputError(f"There is no example {name!r}. Use one of: {', '.join(examples)}.")
    names = [job.name, *dict.fromkeys(re.findall(r'"(data/[^"]+)"', job.read_text("utf-8")))]
    contents = {Path(name): (job.parent / name).read_bytes() for name in names}
    try:
        for path, content in contents.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(f"{path} exists and differs. Move it, or work in another folder.")
        for path, content in contents.items():
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Try another folder.") from None
    print_lines({"Wrote": ", ".join(names), "Next": f"sthpc run {job.name}"})

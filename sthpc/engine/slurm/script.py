"""The sbatch script. Whatever the user names stays text in it, or is refused."""

import re
import shlex
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from sthpc.errors import InputError

_STHPC = '"$python" -P -m sthpc'


def log_pattern(store: Path, is_array: bool) -> str:
    if "\\" in str(store) or not str(store).isprintable():
        raise InputError(
            f"The output path {str(store)!r} has a backslash or a control character, which Slurm "
            "cannot have in the name of a log. Choose another with -o."
        )
    return f"{str(store).replace('%', '%%')}.{'%A_%a' if is_array else '%j'}.log"


def render(
    options: Mapping[str, object],
    setup: Sequence[str],
    launcher: Sequence[str],
    store: Path,
    arguments: Sequence[str],
    parts: int | None,
) -> str:
    """`options` are sbatch's long ones; True stands for one that takes no value."""
    for word in (*launcher, *arguments, str(Path.cwd())):
        if "\r" in word or "\0" in word or re.search("[\udc80-\udcff]", word):
            raise InputError(f"{word!r} has a character that sbatch does not take. Remove it.")
    part = f' --part "$SLURM_ARRAY_TASK_ID" {parts}' if parts else ""
    lines = [
        "#!/bin/bash",
        *(_directive(name, value) for name, value in options.items() if value is not None),
        "",
        "set -e",
        "trap '' USR1  # the warning of the time limit is for sthpc, not for this shell",
        f"cd {shlex.quote(str(Path.cwd()))}",
        *setup,
        f"python={shlex.quote(sys.executable)}",
        'export SRUN_CPUS_PER_TASK="${SLURM_CPUS_PER_TASK:-1}"  # some versions of srun forget it',
        "",
        "# `supervise` stops the run before the time limit, and requeues this job until done.",
        f"exec {_STHPC} supervise {shlex.quote(str(store))} -- \\",
        f"    {shlex.join(launcher)} {_STHPC} run \\",
        f"    {shlex.join(arguments)}{part}",
    ]
    return "\n".join(lines) + "\n"


def _directive(name: str, value: object) -> str:
    if value is True:
        return f"#SBATCH --{name}"
    text = str(value)
    if not text.isprintable():
        raise InputError(f"{name} = {text!r} has a line break or control character. Remove it.")
    if not re.fullmatch(r"[\w@%+=:,./-]+", text):
        text = '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'
    return f"#SBATCH --{name}={text}"

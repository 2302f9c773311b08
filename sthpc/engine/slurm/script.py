"""The sbatch script. Whatever the user names stays text in it, or is refused."""

import re
import shlex
import sys
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from sthpc.engine.slurm.environment import SRUN_DEFAULTS
from sthpc.errors import InputError

_STHPC = '"$python" -P -m sthpc'
_ON_FAILED_SETUP = """trap 'echo "Error: The setup failed at: $BASH_COMMAND" >&2' EXIT"""


def log_pattern(store: Path, is_array: bool) -> str:
    if "\\" in str(store) or not str(store).isprintable():
        raise InputError(
            f"The output path {str(store)!r} has a backslash or a control character, which Slurm "
            "cannot have in the name of a log. Choose another with -o."
        )
    return f"{str(store).replace('%', '%%')}.{'%A_%a' if is_array else '%j'}.log"


@dataclass(frozen=True)
class Script:
    """`options` are sbatch's long ones; True stands for one that takes no value."""

    options: Mapping[str, object]
    text: str

    @property
    def flags(self) -> list[str]:
        return [f"--{k}" if v is True else f"--{k}={v}" for k, v in self.options.items()]


def render(options: Mapping[str, object], setup: Sequence[str], command: str) -> Script:
    options = {name: value for name, value in options.items() if value is not None}
    unset = textwrap.wrap(f"unset {' '.join(SRUN_DEFAULTS)}", 96, subsequent_indent="    ")
    lines = [
        "#!/bin/bash",
        *(_directive(name, value) for name, value in options.items()),
        "",
        "set -e",
        "trap '' USR1  # the warning of the time limit is for sthpc, not for this shell",
        f"cd {_quoted([str(Path.cwd())])}",
        "",
        "# srun is to use this job's CPUs and environment, whatever the site's defaults for it.",
        " \\\n".join(unset),
        "export SLURM_EXPORT_ENV=ALL SRUN_EXPORT_ENV=ALL",
        'export SRUN_CPUS_PER_TASK="${SLURM_CPUS_PER_TASK:-1}"',
        "",
        *([_ON_FAILED_SETUP, *setup, "trap - EXIT"] if setup else []),
        f"python={shlex.quote(sys.executable)}",
        "",
        command,
    ]
    return Script(options, "\n".join(lines) + "\n")


def launched(launcher: Sequence[str], arguments: Sequence[str]) -> str:
    """The command that starts sthpc in each Slurm task."""
    return f"{_quoted(launcher)} {_STHPC} {arguments[0]} \\\n    {_quoted(arguments[1:])}"


def supervised(command: str, store: Path, parts: int | None) -> str:
    part = f' --part "$SLURM_ARRAY_TASK_ID" {parts}' if parts else ""
    return (
        "# `supervise` stops the run before the time limit, and requeues this job until done.\n"
        f"exec {_STHPC} supervise {_quoted([str(store)])} -- \\\n"
        f"    {command}{part}"
    )


def _quoted(words: Sequence[str]) -> str:
    for word in words:
        if "\r" in word or "\0" in word or re.search("[\udc80-\udcff]", word):
            raise InputError(f"{word!r} has a character that sbatch does not take. Remove it.")
    return shlex.join(words)


def _directive(name: str, value: object) -> str:
    if value is True:
        return f"#SBATCH --{name}"
    text = str(value)
    if not text.isprintable():
        raise InputError(f"{name} = {text!r} has a line break or control character. Remove it.")
    if not re.fullmatch(r"[\w@%+=:,./-]+", text):
        text = '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'
    return f"#SBATCH --{name}={text}"

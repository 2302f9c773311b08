"""A site profile: how jobs are submitted to one cluster."""

import re
import shlex
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from sthpc.engine.slurm.environment import site_defaults
from sthpc.engine.slurm.partition import describe_partition
from sthpc.engine.slurm.queue import clock_text, seconds_of
from sthpc.engine.slurm.request import Request
from sthpc.errors import InputError
from sthpc.jobfile.reading import read_job_file
from sthpc.jobfile.schema import Count, Section, Text, validated

# Requeueing and `status` depend on these, or a key of the profile sets them.
_RESERVED = {
    "signal",
    "no-requeue",
    "output",
    "open-mode",
    "time",
    "array",
    "wrap",
    "wait",
    "clusters",
}


def _seconds(value: Any) -> int:
    if not (seconds := seconds_of(str(value).strip())):
        raise ValueError(f'should be a time such as "02:30:00", "1-12" or "90m", not {value!r}')
    return seconds


def _bytes(value: Any) -> float:
    found = re.fullmatch(r"(\d+(?:\.\d+)?) ?([MGT]?)(?:i?B)?", str(value).strip(), re.IGNORECASE)
    if not (found and float(found[1])):
        raise ValueError(f'should be a size such as "16G" or "4000M", not {value!r}')
    return float(found[1]) * 2 ** {"": 20, "M": 20, "G": 30, "T": 40}[found[2].upper()]


def _option(text: Any) -> tuple[str, object]:
    found = re.fullmatch(r"--([a-z][a-z0-9-]*)(?:[= ] *(.+))?", str(text).strip(), re.DOTALL)
    if not found:
        raise ValueError(f'should be a long option such as "--constraint=ib", not {text!r}')
    if found[1] in _RESERVED:
        raise ValueError(f"--{found[1]} cannot be set here, since sthpc depends on it")
    return found[1], found[2] or True


def _words(value: Any) -> Any:
    return shlex.split(value) if isinstance(value, str) else value


def _lines(value: Any) -> Any:
    return value.splitlines() if isinstance(value, str) else value


# By sbatch's option: the field of a request that it stands for, and how to read it.
_FIELDS: dict[str, tuple[str, Callable[[str], object]]] = {
    "partition": ("partition", str),
    "account": ("account", str),
    "qos": ("qos", str),
    "nodes": ("nodes", int),
    "ntasks": ("tasks", int),
    "ntasks-per-node": ("tasks_per_node", int),
    "cpus-per-task": ("cpus_per_task", int),
    "mem": ("memory", _bytes),
    "mem-per-cpu": ("memory_per_cpu", _bytes),
    "time": ("time", _seconds),
}


class Profile(Section):
    partition: Text | None = None
    account: Text | None = None
    qos: Text | None = None
    nodes: Count | None = None
    tasks: Count | None = None
    tasks_per_node: Count | None = None
    cpus_per_task: Count | None = None
    memory: Annotated[float, PlainValidator(_bytes)] | None = None
    time: Annotated[int, PlainValidator(_seconds)] | None = None
    warning: Annotated[int, PlainValidator(_seconds)] | None = None
    array_size: Count = 100
    max_running: Count = 20
    interface: Text | None = None
    setup: Annotated[list[str], BeforeValidator(_lines)] = Field(default_factory=list)
    launcher: Annotated[list[str], BeforeValidator(_words)] = Field(
        default_factory=lambda: ["srun", "--mpi=none", "--kill-on-bad-exit=0"]
    )
    options: list[Annotated[tuple[str, object], PlainValidator(_option)]] = Field(
        default_factory=list
    )

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.tasks and self.tasks_per_node:
            raise ValueError("give tasks or tasks_per_node, not both")
        if self.tasks and self.nodes and self.tasks < self.nodes:
            raise ValueError(f"{self.tasks} tasks cannot use {self.nodes} nodes; raise tasks")
        return self

    def request(self, is_array: bool = False) -> Request:
        """The keys, under the `options`, over the defaults that the site's variables give."""
        keys = {name: getattr(self, key, None) for name, (key, _) in _FIELDS.items()}
        given = {name: value for name, value in keys.items() if value}
        defaults = site_defaults([*given, *dict(self.options)])
        options = {name: default.value for name, default in defaults.items()} | dict(self.options)
        for name in _FIELDS.keys() & options.keys():
            with suppress(ValueError):  # a form that only sbatch reads, such as --nodes=2-4
                given[name] = _FIELDS[name][1](str(options[name]))
                del options[name]
        site = describe_partition(
            given.get("partition"), str(options.get("clusters", "")), _threads_per_core(options)
        )
        resources = {_FIELDS[name][0]: value for name, value in given.items()}
        request = Request(
            site, warning=self.warning, options=options, is_array=is_array, **resources
        )
        if site.seconds and request.seconds > site.seconds and not request.qos:
            source = f" from ${defaults['time'].variable}" if "time" in defaults else ""
            raise InputError(
                f"The time limit{source}, {clock_text(request.seconds)}, is over the partition's "
                f"{clock_text(site.seconds)}. Lower it with --time: the job requeues itself until "
                "it is done."
            )
        if not 0 < request.warning_seconds <= min(request.seconds / 2, 65535):
            raise InputError("The time limit must be at least twice the warning. Raise --time.")
        return request


def _threads_per_core(options: dict[str, object]) -> int | None:
    if (threads := str(options.get("threads-per-core"))).isdigit():
        return int(threads)
    return 1 if options.get("hint") in ("nomultithread", "compute_bound", "memory_bound") else None


def load_profile(path: Path | None, flags: dict[str, Any]) -> Profile:
    document = read_job_file(path) if path else {}
    given = {key: value for key, value in flags.items() if value is not None}
    if given.keys() & {"tasks", "tasks_per_node"}:  # either flag replaces either key
        document = {k: v for k, v in document.items() if k not in ("tasks", "tasks_per_node")}
    sources = [str(path)] if path else []
    if given:
        sources.append("the flags")
    profile = validated(Profile, document | given, " with ".join(sources))
    flagged = {name for name, (key, _) in _FIELDS.items() if key in given}
    if "mem" in flagged:
        flagged.add("mem-per-cpu")
    options = [option for option in profile.options if option[0] not in flagged]
    return profile.model_copy(update={"options": options})

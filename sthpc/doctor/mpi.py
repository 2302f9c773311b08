"""Which MPI library there is, and whether it joins the ranks."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

from sthpc.doctor.findings import Report, Topic
from sthpc.engine.cluster.ranks import Launch
from sthpc.engine.cluster.rendezvous import Rendezvous, open_rendezvous
from sthpc.errors import InputError

_NAME_THE_LIBRARY = """
import mpi4py
mpi4py.rc.initialize = False
from mpi4py import MPI
name, version = MPI.get_vendor()
print(name, ".".join(map(str, version)))
"""


def meet_by_mpi(report: Report, launch: Launch, folder: Path) -> Rendezvous | None:
    """None if the ranks must do without, as only srun's can."""
    if not launch.has_mpi:
        report.add(Topic.MPI, f"not needed: srun's {launch.size} tasks meet through the folder")
        return None
    try:
        # As if not by srun, where a run would pass over the reason in silence.
        rendezvous = open_rendezvous(replace(launch, by_srun=False), folder)
    except InputError as error:
        if launch.by_srun:
            report.note(Topic.MPI, f"srun's tasks meet through the folder instead. {error}")
        else:
            report.problem(Topic.MPI, str(error))
        return None
    from mpi4py import MPI

    name, version = MPI.get_vendor()
    library = f"{name} {'.'.join(map(str, version))}"
    report.add(Topic.MPI, f"{library} joins {MPI.COMM_WORLD.size} ranks")
    return rendezvous


def _library() -> str | None:
    """Asked in a process of its own, since a broken library may crash."""
    line = [sys.executable, "-P", "-c", _NAME_THE_LIBRARY]
    try:
        name = subprocess.check_output(line, text=True, stderr=subprocess.DEVNULL, timeout=60)
    except (subprocess.SubprocessError, OSError):
        return None
    return name.strip()


def describe_idle_mpi(report: Report) -> None:
    if not (library := _library()):
        report.note(
            Topic.MPI,
            "mpi4py finds no library, which only mpiexec needs. For that, load your site's MPI "
            "module, or install sthpc's `mpich` extra.",
        )
        return
    mpiexec = shutil.which("mpiexec") or "not on the PATH"
    report.add(Topic.MPI, f"not in use; mpi4py finds {library}, and mpiexec is {mpiexec}")


def leave_if_mpi_is_open(status: int) -> None:
    """At a normal exit MPI would wait for the other ranks, which may be stuck."""
    if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.Is_initialized() and not mpi.Is_finalized():
        sys.stdout.flush()
        os._exit(status)

"""From the ranks' surveys to findings."""

import os
from collections.abc import Sequence
from pathlib import Path

import psutil

from sthpc._machine import size_text
from sthpc._text import counted, listed_hosts
from sthpc.doctor.findings import Level, Report, Topic
from sthpc.doctor.survey import Survey
from sthpc.engine.cluster.limits import check_files, check_threads
from sthpc.engine.cluster.ranks import Member
from sthpc.engine.cluster.shares import ranks_by_node, shares_of
from sthpc.engine.resources import WORKER_BASE_MEMORY
from sthpc.errors import InputError

_LEAST_BYTES = 100e6
_LEAST_INODES = 1000
_SLOW_FLUSH_SECONDS = 0.25
# A heartbeat in the store that seems older than this is taken for a dead run's.
_MOST_SKEW_SECONDS = 30
_NO_LOCK = {"free": "does not see a lock that is held", "unsupported": "cannot lock files"}


def judge_limits(report: Report, surveys: Sequence[Survey], workers: int | None) -> None:
    """`workers` is for each rank, if it was given."""
    members = [survey.member for survey in surveys]
    shares = shares_of(members)
    counts = [workers or share.cpus for share in shares]
    facts, notes, problems = [], [], []
    for ranks in ranks_by_node(members):
        member = members[ranks[0]]
        count = sum(counts[rank] for rank in ranks)
        memory = sum(shares[rank].memory for rank in ranks)
        threads = f"{member.threads:,}" if member.threads < 1e9 else "unlimited"
        fact = f"{counted(count, 'worker')} with {size_text(memory / count)} each"
        facts.append((member.node, f"{fact}; {member.files:,} open files, {threads} processes"))
        try:
            check_files(sum(counts), member.files, member.host)
            check_threads(count, member.threads, member.host)
        except InputError as error:
            report.problem(Topic.LIMITS, str(error))
        on_node = [members[rank] for rank in ranks]
        problems.append((member.node, _too_little_memory(memory, count)))
        problems.append((member.node, _bound_too_tightly(on_node, count)))
        notes.append((member.node, _binding(on_node)))
        notes.append((member.node, _cpu_time_limit(surveys[ranks[0]].cpu_seconds)))
    report.add_by_node(Topic.LIMITS, facts)
    report.add_by_node(Topic.LIMITS, notes, Level.NOTE)
    report.add_by_node(Topic.LIMITS, problems, Level.PROBLEM)


def fitting(survey: Survey) -> int:
    """How many workers a machine holds by itself."""
    (share,) = shares_of([survey.member])
    return max(min(share.cpus, int(share.memory // (1.25 * WORKER_BASE_MEMORY))), 1)


def _too_little_memory(memory: float, workers: int) -> str | None:
    if memory >= workers * WORKER_BASE_MEMORY:
        return None
    return (
        f"{size_text(memory)} of memory is left for {counted(workers, 'worker')}, and each needs "
        f"{size_text(WORKER_BASE_MEMORY)} or more. Ask for more with --memory, raise ulimit -v "
        "and -m, or use fewer CPUs."
    )


def _bound_cpus(members: Sequence[Member]) -> int:
    """How many the ranks of a node are bound to; 0 if one of them may run anywhere."""
    if not all(member.bound_to for member in members):
        return 0
    return len({cpu for member in members for cpu in member.bound_to})


def _bound_too_tightly(members: Sequence[Member], workers: int) -> str | None:
    asked = max(workers, sum(member.cpus_per_task or 0 for member in members))
    if not 0 < _bound_cpus(members) < asked:
        return None
    return (
        f"{asked} workers were asked for, but are bound to {counted(_bound_cpus(members), 'CPU')}. "
        "Give mpiexec --bind-to none, or give srun --cpus-per-task and no --cpu-bind."
    )


def _binding(members: Sequence[Member]) -> str | None:
    if not (bound := _bound_cpus(members)) or members[0].cpus_per_task:
        return None
    return (
        f"bound to {counted(bound, 'CPU')}, and the node has more. If those are yours too, give "
        "mpiexec --bind-to none, or srun --cpus-per-task."
    )


def _cpu_time_limit(seconds: int | None) -> str | None:
    if seconds is None:
        return None
    return f"a process is killed after {seconds:,} s of CPU time. For long jobs, raise ulimit -t."


def judge_folder(report: Report, surveys: Sequence[Survey], folder: Path) -> None:
    advice = "Keep stores where every node can write, and name that place with --folder."
    faults = [(s.node, s.folder.fault and f"{s.folder.fault} {folder}. {advice}") for s in surveys]
    writers = [survey for survey in surveys if not survey.folder.fault]
    if writers:
        slowest = max(writers, key=lambda survey: survey.folder.flush_seconds)
        seconds = slowest.folder.flush_seconds
        nodes = listed_hosts(survey.node for survey in writers)
        report.add(Topic.FOLDER, f"{nodes}: writable; a flush takes up to {1000 * seconds:.1f} ms")
        if seconds > _SLOW_FLUSH_SECONDS:
            report.note(
                Topic.FOLDER,
                f"Flushes are slow on {slowest.node}. Prefer the site's scratch file system, or "
                "raise output.tile.",
            )
        locks = [(survey.node, _lock_advice(survey.folder.lock)) for survey in writers]
        report.add_by_node(Topic.FOLDER, locks, Level.NOTE)
        if not any(advice for _, advice in locks):
            report.add(Topic.FOLDER, "file locks work")
    report.add_by_node(Topic.FOLDER, faults, Level.PROBLEM)


def _lock_advice(lock: str) -> str | None:
    if lock not in _NO_LOCK:
        return None
    return (
        f"{_NO_LOCK[lock]}. A heartbeat keeps runs apart instead, so a resume after a crash waits "
        "10 s. On Lustre, the mount option flock ends that."
    )


def judge_room(report: Report, folder: Path) -> None:
    found = os.statvfs(folder)
    room = found.f_bavail * found.f_frsize
    counts_inodes = found.f_files > 0  # some file systems make them as needed
    inodes = f" and {found.f_favail:,} inodes" if counts_inodes else ""
    free = f"{folder} ({_file_system_of(folder)}) has {size_text(room)}{inodes} free"
    if room < _LEAST_BYTES or (counts_inodes and found.f_favail < _LEAST_INODES):
        report.problem(Topic.FOLDER, f"{free}. Make room, or keep stores elsewhere.")
    else:
        report.add(Topic.FOLDER, free)


def _file_system_of(folder: Path) -> str:
    kinds = {Path(mount.mountpoint): mount.fstype for mount in psutil.disk_partitions(all=True)}
    folder = folder.resolve()
    return next((kinds[path] for path in (folder, *folder.parents) if path in kinds), "unknown")


def judge_clocks(
    report: Report, readings: Sequence[tuple[str, float]], asked: float, heard: float
) -> None:
    """Each node read its clock between `asked` and `heard`, which are by the first one's."""
    skews = [(node, max(reading - heard, asked - reading, 0)) for node, reading in readings]
    advice = "`status` and `submit` may take a live run for dead. Have the site set up NTP."
    wrong = [
        (node, f"the clock is {skew:,.0f} s off that of {readings[0][0]}. {advice}")
        for node, skew in skews
        if skew > _MOST_SKEW_SECONDS
    ]
    report.add_by_node(Topic.CLOCKS, wrong, Level.PROBLEM)
    if not wrong:
        most = max(skew for _, skew in skews) + heard - asked
        report.add(Topic.CLOCKS, f"the nodes agree to within {most:.2g} s")


def judge_kernels(report: Report, surveys: Sequence[Survey]) -> None:
    usable = [survey for survey in surveys if not survey.cache_fault]
    report.add_by_node(Topic.KERNELS, [(s.node, f"{s.cpu_type}, in {s.cache}") for s in usable])
    advice = "Each run compiles anew. Set NUMBA_CACHE_DIR to a folder with room."
    faults = [(s.node, f"{s.cache_fault}. {advice}") for s in surveys if s.cache_fault]
    report.add_by_node(Topic.KERNELS, faults, Level.PROBLEM)


def judge_versions(report: Report, surveys: Sequence[Survey]) -> None:
    first = surveys[0]
    report.add(Topic.VERSIONS, ", ".join(" ".join(entry) for entry in first.versions.items()))
    differences = [
        (
            survey.node,
            f"{name} is {survey.versions.get(name)}, but {version} on {first.node}. Install sthpc "
            "once, where every node sees it, and load the same modules on all.",
        )
        for survey in surveys
        for name, version in first.versions.items()
        if survey.versions.get(name) != version
    ]
    report.add_by_node(Topic.VERSIONS, differences, Level.PROBLEM)

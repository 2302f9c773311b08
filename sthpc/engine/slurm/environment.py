"""Slurm's commands take options from the environment: a site's defaults, or an enclosing job's."""

import os
import re
from collections.abc import Collection
from typing import NamedTuple

# The site's defaults that our checks must know. They become lines of the script.
_DEFAULTS = {
    "SBATCH_PARTITION": "partition",
    "SBATCH_ACCOUNT": "account",
    "SBATCH_QOS": "qos",
    "SBATCH_TIMELIMIT": "time",
    "SBATCH_JOB_NAME": "job-name",
    "SBATCH_MEM_PER_NODE": "mem",
    "SBATCH_MEM_PER_CPU": "mem-per-cpu",
    "SBATCH_MEM_PER_GPU": "mem-per-gpu",
    "SLURM_HINT": "hint",
    "SBATCH_HINT": "hint",
    "SBATCH_THREADS_PER_CORE": "threads-per-core",
    "SLURM_CLUSTERS": "clusters",
    "SBATCH_CLUSTERS": "clusters",
}
_RIVAL_OPTIONS = ({"mem", "mem-per-cpu", "mem-per-gpu"}, {"hint", "threads-per-core"})
# Requeueing, the log and `--wait` depend on sbatch not seeing these.
_IGNORED = re.compile(r"SBATCH_(ARRAY_INX|ERROR|NO_REQUEUE|OPEN_MODE|OUTPUT|SIGNAL|WAIT)")
# Slurm sets some of these only in some jobs, so stale ones would pass for the new job's.
_OF_A_JOB = re.compile(
    r"SLURM_(ARRAY_|CPUS_|JOB_|MEM_PER_|NNODES|NPROCS|NTASKS|PTY_|RESTART_|STEP|TRES_).*"
    r"|PMI_(RANK|ID|SIZE|FD|PORT|JOBID)|PMIX_(?!MCA_).*|MPI_LOCAL.*|(OMPI|MV2)_COMM_WORLD_.*"
    r"|PALS_RANKID"
)
# Within a job, nearly all the rest is that job's too.
_OF_SLURM = re.compile(r"(SLURMD?_|SRUN_|SBATCH_MEM_BIND).*")
_TO_REACH_SLURM = re.compile(r"SLURM_(CONF|CONF_SERVER|JWT|SACK_.*)")
_FILTERS_AND_FORMATS = re.compile(
    r"(SQUEUE|SINFO|SCONTROL|SCANCEL)_.*|SLURM_(CLUSTERS|TIME_FORMAT)"
)

# A site's defaults for an srun that makes its own allocation. In a batch job they would end the
# step early, ask for what the job does not have, or take its words and status away from the log.
SRUN_DEFAULTS = [
    f"SLURM_{name}"
    for name in (
        "ACCOUNT", "CLUSTERS", "CONSTRAINT", "EXIT_ERROR", "IMMEDIATE", "KILL_BAD_EXIT",
        "LABELIO", "PARTITION", "QOS", "REMOTE_CWD", "RESERVATION", "SIGNAL", "STDERRMODE",
        "STDOUTMODE", "TIMELIMIT", "WAIT", "WORKING_DIR",
    )
]  # fmt: skip


class SiteDefault(NamedTuple):
    variable: str
    value: str


def site_defaults(given: Collection[str]) -> dict[str, SiteDefault]:
    """By sbatch's option, leaving out those that the options `given` overrule."""
    overruled = set(given)
    for rivals in _RIVAL_OPTIONS:
        if rivals & overruled:
            overruled |= rivals
    return {
        option: SiteDefault(variable, os.environ[variable])
        for variable, option in _DEFAULTS.items()
        if os.environ.get(variable) and option not in overruled
    }


def sbatch_variables() -> list[str]:
    return [f"{name}={value}" for name, value in os.environ.items() if name.startswith("SBATCH_")]


def for_a_query(cluster: str | None) -> dict[str, str]:
    """The environment of squeue, sinfo, scontrol and scancel. No `cluster` means this one."""
    kept = {k: v for k, v in os.environ.items() if not _FILTERS_AND_FORMATS.fullmatch(k)}
    return kept | {"SLURM_CLUSTERS": cluster} if cluster else kept


def for_a_new_job() -> dict[str, str]:
    """The environment of sbatch, which the job inherits."""
    return {name: value for name, value in os.environ.items() if _is_passed_on(name, value)}


def _is_passed_on(name: str, value: str) -> bool:
    if name in _DEFAULTS or _IGNORED.fullmatch(name) or _OF_A_JOB.fullmatch(name):
        return False
    if not (enclosing_job := os.environ.get("SLURM_JOB_ID")):
        return True
    if name == "TMPDIR":  # a job's own scratch folder is removed when that job ends
        return enclosing_job not in re.findall(r"\d+", value)
    return bool(_TO_REACH_SLURM.fullmatch(name)) or not _OF_SLURM.fullmatch(name)

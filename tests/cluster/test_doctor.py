"""`sthpc doctor` on a real Slurm and under MPI, with problems that are really there."""

import json
import os
import re
import shutil
import signal
import threading

import pytest

from sthpc.doctor.deadline import answered
from sthpc.doctor.diagnosis import judge_clocks
from sthpc.doctor.findings import Report
from tests.cluster.hosts import launchers
from tests.cluster.hosts.site import ADDRESSES, LOGIN
from tests.cluster.test_hosts import site as hosts  # noqa: F401
from tests.cluster.workshop import Workshop
from tests.support import STHPC, require, slow


@pytest.fixture
def clinic(tmp_path):
    """An empty folder, which must stay so."""
    (tmp_path / "shared").mkdir()
    workshop = Workshop(tmp_path / "shared", None)
    yield workshop
    for process in workshop.started:
        process.terminate()
        process.communicate()
    assert list(workshop.folder.iterdir()) == []


@pytest.fixture
def namespaces():
    require(os.geteuid() == 0 and shutil.which("unshare"), "root, for namespaces")


def profile(folder, **keys):
    path = folder / "site.toml"
    path.write_text("\n".join(f"{key} = {json.dumps(value)}" for key, value in keys.items()))
    return path


def each_task_runs(script):
    return ["srun", "--mpi=none", "--kill-on-bad-exit=0", "sh", "-c", script, "sh"]


def problems(done):
    found = re.findall(r"Problem: (.*)", done.stdout)
    assert f"Found {len(found)} problem" in done.stdout
    assert (done.returncode, "Traceback" in done.stdout + done.stderr) == (1, False)
    return found


def assert_match(found, *patterns):
    assert len(found) == len(patterns), found
    for text, pattern in zip(found, patterns, strict=True):
        assert re.search(pattern, text), text


def test_a_sound_cluster(clinic, slurm, tmp_path):
    site = profile(tmp_path, cpus_per_task=1, tasks_per_node=1)
    done = clinic.finish(clinic.start(*STHPC, "doctor", STHPC_PROFILE=str(site)))
    assert done.returncode == 0, done.stdout
    assert re.search(r"n\d, n\d: writable", done.stdout)
    assert re.search(r"on 2 workers in .*, with the right values", done.stdout)
    assert "file locks work" in done.stdout
    assert not re.search("Note|Problem", done.stdout)


def test_a_node_that_is_cut_off_and_set_up_otherwise(clinic, slurm, namespaces, tmp_path):
    other = tmp_path / "numpy-1.2.3.dist-info"
    other.mkdir()
    (other / "METADATA").write_text("Name: numpy\nVersion: 1.2.3\n")
    script = f"""
        if [ $SLURM_PROCID = 1 ]; then
            export PYTHONPATH={tmp_path}:$PYTHONPATH NUMBA_CACHE_DIR=/dev/null/cache
            set -- taskset -c 0 "$@"
        fi
        exec unshare -nu sh -c 'hostname $SLURMD_NODENAME; ip link set lo up; exec "$@"' sh "$@"
    """
    done = clinic.sthpc("doctor", "--profile", profile(tmp_path, launcher=each_task_runs(script)))
    assert_match(
        problems(done),
        r"n\d cannot reach n\d .* firewall",
        r"n\d: 2 workers were asked for, but are bound to 1 CPU",
        r"n\d: cannot write to /dev/null/cache.* NUMBA_CACHE_DIR",
        r"n\d: numpy is 1.2.3, but .* on n\d",
    )
    assert re.search(r"on 2 workers in .*, with the right values", done.stdout)


def test_a_rank_without_the_folder_and_with_few_files(clinic, mpiexec, namespaces):
    apart = f"""mount -t tmpfs none {clinic.folder}; ulimit -n 70
        SLURMD_NODENAME=second exec "$@"
    """
    doctor = *STHPC, "doctor"
    ranks = "-n", 1, *doctor, ":", "-n", 1, "unshare", "-m", "sh", "-c"
    done = clinic.finish(clinic.start(mpiexec, *ranks, apart, "sh", *doctor))
    assert_match(
        problems(done), r"allows 70 \(ulimit -Hn\)", "second: does not see the first node's files"
    )
    assert re.search(r"MPICH [\d.]+ joins 2 ranks", done.stdout)


@slow
def test_workers_that_cannot_reach_each_other(clinic, hosts):  # noqa: F811
    hosts.run("node3", f"ip route add blackhole {ADDRESSES['node2']}/32")
    with launchers.running_slurm(hosts):
        login = *hosts.on(LOGIN, clinic.folder), *launchers.slurm_environment(hosts)
        done = clinic.finish(clinic.start(*login, *STHPC, "doctor", "--tasks", 4, "--nodes", 4))
    assert_match(problems(done), f"node3: cannot reach the worker at tls://{ADDRESSES['node2']}")
    assert f"listens on {ADDRESSES['node1']} (eth0) of node1" in done.stdout


def test_open_mpis_mpiexec_with_another_library(clinic, open_mpi, mpiexec):
    foreign = [word for word in open_mpi if not word.startswith("MPI4PY_LIBMPI")]
    done = clinic.finish(clinic.start(*foreign, "-n", 1, *STHPC, "doctor"))
    assert "mpiexec is Open MPI's, but mpi4py finds MPICH" in done.stdout
    assert done.returncode == 1


def test_a_folder_without_inodes_and_too_little_memory(clinic, namespaces):
    script = f'mount -t tmpfs -o nr_inodes=2 none {clinic.folder}; exec "$@"'
    line = "unshare", "-m", "sh", "-c", script, "sh", *STHPC, "doctor", "--folder", clinic.folder
    done = clinic.finish(clinic.start(*line, SLURM_MEM_PER_NODE="500"))
    assert_match(
        problems(done),
        "of memory is left for .* --memory",
        r"\(tmpfs\) has .* and 1 inodes free. Make room",
        "No space left on device",
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"partition": "none"}, "Set partition to one of: large, debug, urgent"),
        ({"nodes": 9}, "It never would"),
        ({"partition": "large"}, "did not start"),
        ({"setup": ["true", "ls /no/module"]}, "The setup failed at: ls /no/module"),
        ({"launcher": "srun --mpi=unheard-of"}, "unheard-of"),
    ],
)
def test_a_job_that_never_gets_going(keys, words, clinic, slurm, tmp_path):
    timeout = 1 if words == "did not start" else 600
    done = clinic.sthpc("doctor", "--profile", profile(tmp_path, **keys), "--timeout", timeout)
    assert len(problems(done)) == 1
    assert words in done.stdout
    assert slurm("squeue", "-h", "-t", "pending,running") == ""


def test_a_rank_that_never_comes(clinic, slurm):
    launcher = each_task_runs('[ $SLURM_PROCID = 1 ] || exec "$@"')
    launcher.insert(1, "--nodes=2")
    done = clinic.finish(clinic.start(*launcher, *STHPC, "doctor", "--timeout", 3))
    assert_match(problems(done), "No end after 3 s, while")


def test_ctrl_c_cancels_the_job(clinic, slurm):
    doctor = clinic.start(*STHPC, "doctor", "--partition", "large")
    job = re.search(r"job (\d+)", doctor.stderr.readline())[1]
    doctor.send_signal(signal.SIGINT)
    assert clinic.finish(doctor).returncode == 75
    assert slurm("squeue", "-h", "-t", "all", "-j", job, "-o", "%T") == "CANCELLED"


def test_a_call_that_hangs_is_left_behind():
    never = threading.Event()
    with pytest.raises(OSError, match="no answer within"):
        answered(never.wait, seconds=0.01)
    never.set()


def test_only_clocks_that_are_surely_apart_are_named():
    report = Report()
    readings = [("first", 1000.0), ("slow to answer", 1099), ("ahead", 1220), ("behind", 940)]
    judge_clocks(report, readings, asked=1000, heard=1100)
    named = [finding.text.partition(" off")[0] for finding in report.findings]
    assert named == ["ahead: the clock is 120 s", "behind: the clock is 60 s"]

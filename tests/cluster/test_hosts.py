"""On hosts with networks of their own. `make test-hosts` runs the slow variants too."""

import os
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from sthpc.engine.store.status import read_status
from tests.cluster.hosts import launchers
from tests.cluster.hosts.site import ADDRESSES, LOGIN, NODES, Site
from tests.support import STHPC, require, slow, wait_until

RUN = [*STHPC, "run", "job.toml", "--workers", 1]


@pytest.fixture
def site():
    require(os.geteuid() == 0 and shutil.which("ip"), "root and iproute2")
    with tempfile.TemporaryDirectory(prefix="hosts") as folder:
        site = Site(Path(folder))
        try:
            site.start()
            yield site
        finally:
            site.stop()


@pytest.fixture
def launcher(request, site, shop):
    """What starts a rank on each node, from the login host. The parameter names it."""
    name, *options = request.param.split()
    with ExitStack() as stack:
        if name in ("srun", "salloc"):
            require(shutil.which("slurmd"), "slurm-wlm and munge")
            stack.enter_context(launchers.running_slurm(site))
        else:
            request.getfixturevalue({"mpich": "mpiexec", "open_mpi": "open_mpi"}[name])
        yield [*site.on(LOGIN, shop.folder), *getattr(launchers, name)(site), *options]


def start_logged(shop, *line, **environment):
    """The process, and a function that gives all that it has printed so far."""
    log = shop.folder / "log"
    log.touch()
    return shop.start("sh", "-c", 'exec "$@" >log 2>&1', "sh", *line, **environment), log.read_text


@pytest.mark.parametrize(
    "launcher", ["mpich", "open_mpi", pytest.param("srun", marks=slow)], indirect=True
)
def test_every_host_joins_though_the_first_has_misleading_addresses(launcher, shop):
    done = shop.finish(shop.start(*launcher, *RUN))
    assert done.returncode == 0
    assert "on 4 workers" in done.stdout
    shop.assert_equals_the_local_result()


@slow
@pytest.mark.parametrize("launcher", ["salloc"], indirect=True)
@pytest.mark.parametrize("inner", launchers.IN_AN_ALLOCATION)
def test_a_rank_alone_on_its_node_starts_a_worker_for_each_cpu(launcher, inner, shop):
    line = *launcher, *launchers.IN_AN_ALLOCATION[inner], *STHPC, "run", "job.toml"
    done = shop.finish(shop.start(*line))
    assert done.returncode == 0
    assert "on 8 workers" in done.stdout
    shop.assert_equals_the_local_result()


@pytest.mark.parametrize(
    ("launcher", "timeout"),
    [
        ("srun", "4"),
        pytest.param("mpich", "4", marks=slow),
        pytest.param("open_mpi", "4", marks=slow),
        pytest.param("srun", "", marks=slow, id="srun-default"),
    ],
    indirect=["launcher"],
)
def test_the_job_finishes_without_a_host_cut_off_and_a_frozen_one(launcher, timeout, site, shop):
    shop.close_gate()
    process, log = start_logged(shop, *launcher, *RUN, STHPC_NODE_TIMEOUT=timeout)
    shop.wait_until_all_are_held(workers=4)
    site.cut_off("node3")
    site.freeze("node4")
    shop.open_gate()
    wait_until(lambda: "Result" in log(), 180)
    assert "on 4 workers" in log()
    assert "no heartbeat" in log()
    assert "ended without node3, node4." in log()
    assert "Traceback" not in log()
    # Those hosts are still in the middle of tiles, which must do the finished store no harm.
    site.mend()
    process.wait(180)
    shop.assert_equals_the_local_result()
    assert shop.sthpc("status", "job.zarr", "--verify").returncode == 0


@slow
@pytest.mark.parametrize("launcher", ["srun", "mpich", "open_mpi"], indirect=True)
def test_a_host_that_thaws_joins_again(launcher, site, shop):
    shop.close_gate()
    process, log = start_logged(shop, *launcher, *RUN, STHPC_NODE_TIMEOUT="4")
    shop.wait_until_all_are_held(workers=4)
    site.freeze("node2")
    wait_until(lambda: "Lost 1 worker on node2" in log())
    site.thaw()
    wait_until(lambda: "node2 is back" in log())
    shop.open_gate()
    assert process.wait(180) == 0
    assert "on 4 workers" in log()
    assert "ended without" not in log()
    shop.assert_equals_the_local_result()


@slow
@pytest.mark.parametrize("launcher", ["srun"], indirect=True)
def test_the_others_end_when_the_first_host_is_cut_off(launcher, site, shop):
    shop.close_gate()
    start_logged(shop, *launcher, *RUN, STHPC_NODE_TIMEOUT="4")
    shop.wait_until_all_are_held(workers=4)
    site.cut_off("node1")
    others = NODES[1:]
    wait_until(lambda: not {p for node in others for p in site.processes(node)} & {*shop.workers()})
    shop.open_gate()
    wait_until(lambda: read_status(shop.store).state == "complete")
    site.mend()
    shop.assert_equals_the_local_result()


@slow
@pytest.mark.parametrize("launcher", ["srun"], indirect=True)
def test_a_host_that_cannot_reach_the_first_is_named_and_not_counted(launcher, site, shop):
    site.run("node3", f"ip route add prohibit {ADDRESSES['node1']}")
    done = shop.finish(shop.start(*launcher, *RUN))
    assert done.returncode == 0
    assert f"node3 cannot reach node1 at {ADDRESSES['node1']}" in done.stderr
    assert "on 3 workers" in done.stdout
    shop.assert_equals_the_local_result()


@pytest.mark.parametrize("launcher", ["srun --nodes 2 --mpi=pmi2 --pty"], indirect=True)
@slow
def test_srun_forms_a_cluster_inside_an_interactive_shell(launcher, shop):
    """Typed without srun, the command runs by itself, though that shell's step has two tasks."""
    run = " ".join(map(str, RUN))
    typed = f"srun --overlap --mpi=none {run} >spread 2>&1; {run} -o alone.zarr >alone 2>&1; true"
    shell = f'if [ "$SLURM_PROCID" = 0 ] && [ "$SLURM_PTY_PORT" ]; then {typed}; fi'
    keyboard, terminal = os.openpty()
    try:
        on_the_terminal = ["sh", "-c", 'exec "$@" >&0', "sh"]
        process = shop.start(*on_the_terminal, *launcher, "sh", "-c", shell, stdin=terminal)
        assert shop.finish(process).returncode == 0
    finally:
        os.close(keyboard)
        os.close(terminal)
    assert "on 2 workers" in (shop.folder / "spread").read_text()
    assert "on 1 worker" in (shop.folder / "alone").read_text()
    shop.assert_equals_the_local_result()

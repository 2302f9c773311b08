"""The manual's table of signals to mpiexec."""

from signal import SIGHUP, SIGINT, SIGTERM, SIGUSR1

import pytest

from sthpc.engine.store.status import read_status
from tests.support import STHPC, slow, wait_until

# A busy test machine needs more than the usual second to close the store. It is still under the 5 s
# that tasks get elsewhere.
PATIENT = ["--mca", "odls_base_sigkill_timeout", 3]


@pytest.mark.parametrize(
    ("library", "number", "status", "message"),
    [
        ("mpich", SIGTERM, 75, "Stopped by SIGTERM."),
        ("open_mpi", SIGTERM, 1, "Stopped by SIGTERM."),
        pytest.param("mpich", SIGINT, 75, "Stopped by SIGINT.", marks=slow),
        pytest.param("mpich", SIGUSR1, 75, "Stopped by SIGUSR1.", marks=slow),
        pytest.param("mpich", SIGHUP, -SIGHUP, None, marks=slow),
        pytest.param("open_mpi", SIGINT, 1, "Stopped by SIGTERM.", marks=slow),
        pytest.param("open_mpi", SIGUSR1, 75, "Stopped by SIGUSR1.", marks=slow),
        pytest.param("open_mpi", SIGHUP, 1, "Stopped by SIGTERM.", marks=slow),
    ],
)
def test_a_signal_to_mpiexec_stops_the_run(library, number, status, message, shop, run, request):
    if library == "mpich":
        launcher = [request.getfixturevalue("mpiexec")]
    else:
        launcher = [*request.getfixturevalue("open_mpi"), *PATIENT, "--oversubscribe"]
    shop.close_gate()
    process = shop.start(*launcher, "-n", 2, *STHPC, "run", "job.toml")
    shop.wait_until_all_are_held(workers=2)
    process.send_signal(number)
    if number == SIGUSR1:
        wait_until(lambda: not list(shop.store.glob("_sthpc/runs/*/go")))
        shop.open_gate()
    assert shop.finish(process).returncode == status
    wait_until(lambda: not (shop.workers() or shop.processes("run")))
    stopped = read_status(shop.store)
    assert (stopped.state, stopped.message) == ("stopped", message)
    run(shop.folder / "job.toml", shop.store)
    shop.assert_equals_the_local_result()

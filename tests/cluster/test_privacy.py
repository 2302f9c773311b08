"""Nobody else gets in."""

import socket
import ssl
import urllib.request
from datetime import UTC, datetime, timedelta

import psutil
import pytest
from cryptography import x509
from distributed import Client

from sthpc.engine.cluster.credentials import new_credentials, security_from
from tests.support import STHPC, wait_until


def listening(processes):
    links = (link for process in processes for link in process.net_connections())
    return [link.laddr for link in links if link.status == psutil.CONN_LISTEN]


def test_a_client_with_other_credentials_is_refused(client):
    address = client.scheduler.address
    with Client(address, security=client.security, set_as_default=False) as friend:
        assert friend.submit(abs, -1).result() == 1
    # It trusts the scheduler, so the refusal is the scheduler's own.
    stranger = security_from(new_credentials())
    stranger.tls_ca_file = client.security.tls_ca_file
    with pytest.raises(OSError, match=r"SSL|Timed out|closed"):
        Client(address, security=stranger, timeout=1, set_as_default=False)


@pytest.mark.parametrize("hours", [-12, 12])
def test_a_node_whose_clock_is_wrong_accepts_the_certificate(hours):
    certificate = x509.load_pem_x509_certificate(new_credentials().certificate.encode())
    its_time = datetime.now(UTC) + timedelta(hours=hours)
    assert certificate.not_valid_before_utc < its_time < certificate.not_valid_after_utc


@pytest.mark.parametrize("under_mpi", [False, True])
def test_every_port_is_on_loopback_and_wants_the_runs_certificate(under_mpi, shop, request):
    launcher = [request.getfixturevalue("mpiexec"), "-n", 2] if under_mpi else []
    shop.close_gate()
    process = shop.start(*launcher, *STHPC, "run", "job.toml", "--workers", 1 if under_mpi else 2)
    wait_until(lambda: len(listening(shop.workers())) == 2)
    ours = [
        p for p in shop.processes("run") if p.pid != process.pid or not under_mpi
    ] + shop.workers()
    # The ranks inherit the socket of mpiexec itself.
    inherited = listening([psutil.Process(process.pid)]) if under_mpi else []
    ports = [port for port in listening(ours) if port not in inherited]
    assert [port.ip for port in ports] == ["127.0.0.1"] * 3

    anonymous = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    anonymous.check_hostname, anonymous.verify_mode = False, ssl.CERT_NONE
    for port in ports:
        with (
            pytest.raises((ssl.SSLError, ConnectionResetError, EOFError)),
            socket.create_connection(port, 30) as plain,
            anonymous.wrap_socket(plain, suppress_ragged_eofs=False) as secure,
        ):
            secure.recv(1)
    visible = "".join(f"{p.cmdline()}{p.environ()}" for p in ours)

    shop.open_gate()
    done = shop.finish(process)
    written = b"".join(path.read_bytes() for path in shop.folder.rglob("*") if path.is_file())
    assert (done.returncode, done.stderr) == (0, "")
    assert "PRIVATE KEY" not in visible + done.stdout + written.decode("latin-1")


def test_the_dashboard_is_served_on_request(shop):
    pytest.importorskip("bokeh")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "another port" in shop.sthpc("run", "job.toml", "--dashboard", port).stderr
    shop.close_gate()
    process = shop.start(*STHPC, "run", "job.toml", "--dashboard", port)
    shop.wait_until_held()
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://127.0.0.1:{port}/status", timeout=60) as page:
        assert b"Dask" in page.read()
    assert {address.ip for address in listening([psutil.Process(process.pid)])} == {"127.0.0.1"}
    shop.open_gate()
    assert shop.finish(process).returncode == 0

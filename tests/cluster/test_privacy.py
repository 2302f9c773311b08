"""Nobody else gets in."""

import socket
import ssl
import urllib.request
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

import psutil
import pytest
from cryptography import x509

from sthpc.engine.cluster.credentials import new_credentials, security_from
from tests.support import STHPC, slow


def listening(processes):
    links = (link for process in processes for link in process.net_connections())
    return [link.laddr for link in links if link.status == psutil.CONN_LISTEN]


def greeting(port, security=None):
    """The first byte that Dask sends over TLS to the holder of this certificate, or of none.

    Under TLS 1.3 a server judges the certificate after the client's handshake is over. So an error
    in the handshake is no refusal: it means that the port does not speak TLS.
    """
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if security:
        context = security.get_connection_args("client")["ssl_context"]
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE  # so that any refusal is the server's
    with socket.create_connection(port, 90) as plain, context.wrap_socket(plain) as secure:
        try:
            return secure.recv(1)
        except (ssl.SSLError, ConnectionResetError):
            return b""


def files_with_a_key(folder):
    found = []
    for path in folder.rglob("*"):
        with suppress(OSError):  # a folder, or a file that the run has just removed
            if b"PRIVATE KEY" in path.read_bytes():
                found.append(path)
    return found


def test_only_the_runs_own_certificate_is_let_in(client):
    stranger = security_from(new_credentials())
    for address in map(urlsplit, [client.scheduler.address, *client.nthreads()]):
        port = address.hostname, address.port
        assert greeting(port, client.security)
        assert not greeting(port, stranger)
        assert not greeting(port)


@pytest.mark.parametrize("hours", [-12, 12])
def test_a_node_whose_clock_is_wrong_accepts_the_certificate(hours):
    certificate = x509.load_pem_x509_certificate(new_credentials().certificate.encode())
    its_time = datetime.now(UTC) + timedelta(hours=hours)
    assert certificate.not_valid_before_utc < its_time < certificate.not_valid_after_utc


@pytest.mark.parametrize("under_mpi", [False, True])
def test_every_port_is_on_loopback_and_wants_the_runs_certificate(under_mpi, shop, request):
    launcher = [request.getfixturevalue("mpiexec"), "-n", 2] if under_mpi else []
    shop.close_gate()
    scratch = shop.folder / "tmp"
    scratch.mkdir()
    line = *launcher, *STHPC, "run", "job.toml", "--workers", 1 if under_mpi else 2
    process = shop.start(*line, TMPDIR=str(scratch))
    shop.wait_until_joined(workers=2)
    shop.wait_until_held()
    ours = [
        p for p in shop.processes("run") if p.pid != process.pid or not under_mpi
    ] + shop.workers()
    # The ranks inherit the socket of mpiexec itself.
    inherited = listening([psutil.Process(process.pid)]) if under_mpi else []
    ports = [port for port in listening(ours) if port not in inherited]
    assert [port.ip for port in ports] == ["127.0.0.1"] * 3
    assert [greeting(port) for port in ports] == [b""] * 3
    assert not [p for p in ours if "PRIVATE KEY" in f"{p.cmdline()}{p.environ()}"]
    assert not files_with_a_key(shop.folder)

    shop.open_gate()
    done = shop.finish(process)
    assert (done.returncode, done.stderr) == (0, "")
    assert "PRIVATE KEY" not in done.stdout
    assert not files_with_a_key(shop.folder)


@slow
def test_the_dashboard_is_served_on_request(shop):
    pytest.importorskip("bokeh")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refused = shop.sthpc("run", "job.toml", "--dashboard", port)
    assert refused.returncode == 2
    assert "another port" in refused.stderr
    shop.close_gate()
    process = shop.start(*STHPC, "run", "job.toml", "--dashboard", port)
    shop.wait_until_held()
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://127.0.0.1:{port}/status", timeout=60) as page:
        assert b"Dask" in page.read()
    assert {address.ip for address in listening([psutil.Process(process.pid)])} == {"127.0.0.1"}
    shop.open_gate()
    assert shop.finish(process).returncode == 0

"""Which of the first rank's addresses the other hosts reach.

Neither a host's name nor its list of interfaces can tell: the name may stand for 127.0.1.1, and an
interface may lead to containers, to a management controller or into a firewall. So the hosts try.
"""

import secrets
import socket
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

import psutil

LOOPBACK = "127.0.0.1"
_PROBE_SECONDS = 5  # enough for a lost packet to be sent again, twice


class Probe(NamedTuple):
    """A port that answers with `greeting`, which tells it from another host's at that address."""

    address: str
    port: int
    greeting: str


def interface_addresses() -> dict[str, str]:
    """The first IPv4 address of each interface that is up, by the interface's name."""
    down = {name for name, state in psutil.net_if_stats().items() if not state.isup}
    return {
        name: address.address
        for name, addresses in psutil.net_if_addrs().items()
        for address in reversed(addresses)
        if address.family == socket.AF_INET and name not in down
    }


def named_address() -> str | None:
    """What this host's own name resolves to."""
    try:
        return socket.gethostbyname(socket.gethostname())
    except (OSError, UnicodeError):
        return None


def candidate_addresses() -> list[str]:
    """Where other hosts might reach this one. The address of its name comes first."""
    named = named_address()
    addresses = interface_addresses().values()
    external = [address for address in addresses if not address.startswith("127.")]
    return sorted(external, key=lambda address: address != named)


@contextmanager
def answering_probes(addresses: Sequence[str]) -> Iterator[list[Probe]]:
    greeting = secrets.token_hex(8)
    with ExitStack() as stack:
        probes = []
        for address in addresses:
            server = socket.create_server((address, 0), backlog=socket.SOMAXCONN)
            stack.enter_context(server)
            stack.callback(_wake, server)
            threading.Thread(target=_greet, args=(server, greeting), daemon=True).start()
            probes.append(Probe(address, server.getsockname()[1], greeting))
        yield probes


def reached_addresses(probes: Sequence[Probe]) -> list[str]:
    with ThreadPoolExecutor(len(probes) or 1) as threads:
        answers = list(threads.map(_answers, probes))
    return [probe.address for probe, answered in zip(probes, answers, strict=True) if answered]


def most_reached(candidates: Sequence[str], reached: Sequence[Sequence[str]]) -> str:
    """The first of the candidates that most ranks have `reached`; with none, loopback."""

    def ranks_at(address: str) -> int:
        return sum(address in addresses for addresses in reached)

    return max(candidates, key=ranks_at, default=LOOPBACK)


def _greet(server: socket.socket, greeting: str) -> None:
    with suppress(OSError):  # the server has been closed
        while True:
            visitor, _ = server.accept()
            with visitor, suppress(OSError):
                visitor.sendall(greeting.encode())


def _wake(server: socket.socket) -> None:
    """Closing alone would leave the port open, with its thread waiting in `accept`."""
    with suppress(OSError):
        server.shutdown(socket.SHUT_RDWR)


def _answers(probe: Probe) -> bool:
    try:
        with socket.create_connection((probe.address, probe.port), _PROBE_SECONDS) as connection:
            return connection.recv(len(probe.greeting)) == probe.greeting.encode()
    except OSError:
        return False

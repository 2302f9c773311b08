"""The whole life of a rank other than the first. It imports little: its fork server does that."""

import signal
import sys
import time
from dataclasses import asdict

from sthpc.engine.cluster.messages import RankOrders
from sthpc.engine.cluster.network import Probe, reached_addresses
from sthpc.engine.cluster.processes import WorkerProcesses
from sthpc.engine.cluster.ranks import Launch, Member, RankOptions
from sthpc.engine.cluster.rendezvous import open_rendezvous
from sthpc.errors import SthpcError

_SECONDS_AFTER_TERM = 8  # the first rank gives tasks five


def follow(launch: Launch, options: RankOptions) -> None:
    for number in (signal.SIGINT, signal.SIGUSR1):
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: signal.alarm(_SECONDS_AFTER_TERM))
    signal.signal(signal.SIGALRM, lambda *_: sys.exit())
    with WorkerProcesses() as processes:
        try:
            orders = _get_orders(launch, options)
        except (SthpcError, OSError):  # only the first rank prints errors
            return
        if orders and orders.ranks[launch.rank].workers:
            processes.load(orders.modules)
            processes.connect(orders, launch.rank)
            while processes.are_alive():
                time.sleep(0.1)


def _get_orders(launch: Launch, options: RankOptions) -> RankOrders | None:
    """The other side of `spread.lead`."""
    rendezvous = open_rendezvous(launch, options.shared_folder)
    rendezvous.gather(asdict(Member.here(options.command, options.interface)))
    probes = [Probe(*probe) for probe in rendezvous.broadcast(None)]
    if probes:
        rendezvous.gather(reached_addresses(probes))
    message = rendezvous.broadcast(None)
    rendezvous.close()
    return RankOrders.from_dict(message) if message else None

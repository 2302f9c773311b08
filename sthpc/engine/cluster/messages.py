"""What a launcher tells its fork server and the other ranks. Both travel as plain dicts."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self


@dataclass(frozen=True)
class Credentials:
    """The run's TLS certificate and private key, as PEM text."""

    certificate: str
    key: str = field(repr=False)


class Allotment(NamedTuple):
    """The workers of one launcher or rank on `host`, and the bytes that each may use.

    With no `address`, a worker listens on the one from which it reaches the scheduler.
    """

    rank: int
    host: str
    workers: int
    memory: float
    address: str | None


@dataclass(frozen=True)
class WorkerOrders:
    """For a fork server. Its workers run on `cpus`, and keep their files in `scratch`."""

    scheduler: str
    credentials: Credentials
    allotment: Allotment
    node_timeout: float
    cpus: list[int]
    scratch: str

    @classmethod
    def from_dict(cls, message: dict[str, Any]) -> Self:
        credentials = Credentials(**message["credentials"])
        allotment = Allotment(*message["allotment"])
        return replace(cls(**message), credentials=credentials, allotment=allotment)


@dataclass(frozen=True)
class RankOrders:
    """For every rank: the `modules` that its workers import, and by rank their allotment."""

    scheduler: str
    credentials: Credentials
    modules: list[str]
    ranks: list[Allotment]
    node_timeout: float

    @classmethod
    def from_dict(cls, message: dict[str, Any]) -> Self:
        credentials = Credentials(**message["credentials"])
        ranks = [Allotment(*allotment) for allotment in message["ranks"]]
        return replace(cls(**message), credentials=credentials, ranks=ranks)

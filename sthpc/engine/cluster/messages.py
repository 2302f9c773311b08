"""What a launcher tells its fork server and the other ranks. Both travel as plain dicts."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self


@dataclass(frozen=True)
class Credentials:
    """The run's TLS certificate and private key, as PEM text."""

    certificate: str
    key: str = field(repr=False)


class Allotment(NamedTuple):
    """The workers of one launcher or rank, and the bytes that each may use.

    With no `host`, a worker listens on the address from which it reaches the scheduler.
    """

    workers: int
    memory: float
    host: str | None


@dataclass(frozen=True)
class WorkerOrders:
    """For a fork server: an allotment of `count` workers, which keep their files in `scratch`."""

    scheduler: str
    credentials: Credentials
    count: int
    memory: float
    host: str | None
    scratch: str

    @classmethod
    def from_dict(cls, message: dict[str, Any]) -> Self:
        return replace(cls(**message), credentials=Credentials(**message["credentials"]))


@dataclass(frozen=True)
class RankOrders:
    """For every rank: the `modules` that its workers import, and by rank their allotment."""

    scheduler: str
    credentials: Credentials
    modules: list[str]
    ranks: list[Allotment]

    @classmethod
    def from_dict(cls, message: dict[str, Any]) -> Self:
        credentials = Credentials(**message["credentials"])
        ranks = [Allotment(*allotment) for allotment in message["ranks"]]
        return cls(message["scheduler"], credentials, message["modules"], ranks)

"""What the engine asks of a back end."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

from sthpc.engine.plan import Task


class Cluster(Protocol):
    client: Any

    @property
    def workers(self) -> int:
        """How many have really joined."""

    def poll(self) -> int:
        """Called often. Returns how many tasks can run at once; raises if none ever will."""


class Backend(Protocol):
    def worker_memory(self) -> float:
        """The most bytes that a plan may ask of one worker."""

    def most_workers(self) -> int:
        """How many it would start for a long job that needs little memory."""

    def start(self, memory: float, tasks: Sequence[Task]) -> AbstractContextManager[Cluster]:
        """A cluster for these tasks, which hold up to `memory` bytes on a worker."""

"""What workers tell the launcher.

It travels as Dask's events, on connections that are open anyway, and ahead of the news that a
bundle has ended. Fetching results instead would take a connection to each worker, and would wait
for any that is frozen.
"""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from distributed import get_worker

from sthpc._host import Host
from sthpc.engine.store.journal import Kept
from sthpc.engine.store.writer import Writer
from sthpc.engine.usage import Effort, Meter


@dataclass(frozen=True)
class Report:
    """What has come of a bundle.

    It lacks the tasks that had not begun when one `failed`, or when the run was told to stop.
    """

    saved: dict[str, Kept]
    failed: str | None
    effort: Effort


@dataclass(frozen=True)
class Stage:
    """What a bundle is doing, if that is not what its name says."""

    name: str | None


@dataclass(frozen=True)
class Notice:
    text: str


class WorkerHost(Host):
    """A worker's end, for one bundle."""

    def __init__(self, writer: Writer) -> None:
        self.shared_folder = writer.scratch
        self._topic = _topic_of(writer)
        self._stage = Stage(None)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        outer = self._stage
        self._stage = Stage(name)
        self.send(self._stage)
        try:
            yield
        finally:
            self._stage = outer
            self.send(outer)

    def warn(self, message: str) -> None:
        self.send(Notice(message))

    def send(self, news: Report | Stage | Notice) -> None:
        worker = get_worker()
        worker.log_event(self._topic, pickle.dumps((worker.get_current_task(), news)))


class Inbox:
    """The launcher's end. It is filled on Dask's thread, by the bundles' keys."""

    def __init__(self, meter: Meter, notices: list[str]) -> None:
        self.reports: dict[Any, Report] = {}
        self.stages: dict[Any, str | None] = {}
        self._meter = meter
        self._notices = notices

    @contextmanager
    def listening(self, client: Any, writer: Writer) -> Iterator[None]:
        client.subscribe_topic(_topic_of(writer), self._receive)
        try:
            yield
        finally:
            if client.status == "running":
                client.unsubscribe_topic(_topic_of(writer))

    def _receive(self, event: tuple[float, bytes]) -> None:
        bundle, news = pickle.loads(event[1])
        match news:
            case Report():
                self._meter.add(news.effort)
                self.reports[bundle] = news
            case Stage(name):
                self.stages[bundle] = name
            case Notice(text) if text not in self._notices:
                self._notices.append(text)


def _topic_of(writer: Writer) -> str:
    return f"sthpc-{writer.run}"

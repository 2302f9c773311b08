"""What a task tells the launcher while it runs. Dask carries it as an event."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple
from typing import Any

from distributed import get_worker

from sthpc._host import Host
from sthpc.engine.store.writer import Writer
from sthpc.engine.usage import Effort, Meter


class WorkerHost(Host):
    def __init__(self, writer: Writer) -> None:
        self.shared_folder = writer.scratch
        self._topic = _topic_of(writer)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        bundle = str(get_worker().get_current_task())
        self._send("begin", bundle, name)
        try:
            yield
        finally:
            self._send("end", bundle)

    def warn(self, message: str) -> None:
        self._send("warn", message)

    def tell(self, effort: Effort) -> None:
        self._send("effort", *astuple(effort))

    def _send(self, *message: Any) -> None:
        get_worker().log_event(self._topic, message)


class WorkerNews:
    """The launcher's end. `stages` are by the key of the bundle, the innermost last."""

    def __init__(self, meter: Meter, notices: list[str]) -> None:
        self.stages: dict[str, list[str]] = {}
        self.meter = meter
        self._notices = notices

    @contextmanager
    def listening(self, client: Any, writer: Writer) -> Iterator[None]:
        client.subscribe_topic(_topic_of(writer), self._hear)
        try:
            yield
        finally:
            if client.status == "running":
                client.unsubscribe_topic(_topic_of(writer))

    def _hear(self, event: tuple[float, Any]) -> None:
        match event[1]:
            case ["begin", bundle, name]:
                self.stages[bundle] = [*self.stages.get(bundle, ()), name]
            case ["end", bundle]:
                self.stages[bundle] = self.stages.get(bundle, [])[:-1]
            case ["warn", message] if message not in self._notices:
                self._notices.append(message)
            case ["effort", seconds, peak_memory]:
                self.meter.add(Effort(seconds, peak_memory))


def _topic_of(writer: Writer) -> str:
    return f"sthpc-{writer.run}"

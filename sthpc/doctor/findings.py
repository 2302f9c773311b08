"""What the doctor found. The text of a problem includes its way out."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from pathlib import Path

from sthpc._text import listed_hosts


class Topic(StrEnum):
    SLURM = "Slurm"
    MPI = "MPI"
    NETWORK = "Network"
    LIMITS = "Limits"
    FOLDER = "Folder"
    CLOCKS = "Clocks"
    KERNELS = "Kernels"
    VERSIONS = "Versions"
    JOB = "Job"


class Level(StrEnum):
    FACT = ""
    NOTE = "Note"  # jobs run, but could run better
    PROBLEM = "Problem"


@dataclass(frozen=True)
class Finding:
    topic: Topic
    level: Level
    text: str


@dataclass
class Report:
    """`stage` is what is going on, for a report that is cut short by a signal, or `is_late`."""

    findings: list[Finding] = field(default_factory=list)
    stage: str = "it was starting"
    is_late: bool = False

    @property
    def problems(self) -> int:
        return sum(finding.level is Level.PROBLEM for finding in self.findings)

    def add(self, topic: Topic, text: str, level: Level = Level.FACT) -> None:
        if all(finding.text != text for finding in self.findings):
            self.findings.append(Finding(topic, level, text))

    def note(self, topic: Topic, text: str) -> None:
        self.add(topic, text, Level.NOTE)

    def problem(self, topic: Topic, text: str) -> None:
        self.add(topic, text, Level.PROBLEM)

    def add_by_node(
        self, topic: Topic, texts: Iterable[tuple[str, str | None]], level: Level = Level.FACT
    ) -> None:
        """Of pairs of a node and its text, one finding for all the nodes that share a text."""
        nodes: dict[str, list[str]] = {}
        for node, text in texts:
            if text:
                nodes.setdefault(text, []).append(node)
        for text, names in nodes.items():
            self.add(topic, f"{listed_hosts(names)}: {text}", level)

    def save(self, path: Path) -> None:
        path.write_text(json.dumps([asdict(finding) for finding in self.findings]))

    def load(self, path: Path) -> None:
        for saved in json.loads(path.read_text()):
            self.add(Topic(saved["topic"]), saved["text"], Level(saved["level"]))

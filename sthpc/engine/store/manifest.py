"""Which job a store belongs to."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from sthpc._version import __version__
from sthpc.engine.results import Summary, merged, without_none
from sthpc.engine.store.layout import DEFAULTS, EDITION, FORMAT_VERSION, MANIFEST, PRIVATE
from sthpc.errors import InputError, argument


@dataclass(frozen=True)
class Manifest:
    """`inputs` maps each key that names a file to that file's SHA-256.

    `settings` leaves out the keys that have their `defaults`, which are listed by dotted key. So a
    release may add keys without disowning old stores, and a changed default is still noticed.

    `chunks` are the tile shapes, by `shape_key`. A sweep adds a digest of each of its `cases`.
    """

    settings: dict[str, Any]
    inputs: dict[str, str] = field(default_factory=dict)
    cases: dict[str, str] = field(default_factory=dict)
    chunks: dict[str, list[int]] = field(default_factory=dict)
    sthpc_version: str = __version__
    format_version: int = FORMAT_VERSION
    defaults: dict[str, Any] = field(default_factory=dict)
    edition: int = EDITION

    def documents(self) -> dict[str, Any]:
        """By path in the store. The first release would read neither defaults nor an edition."""
        document = asdict(self)
        if self.edition == 1:
            del document["edition"]
        return {DEFAULTS: document.pop("defaults"), MANIFEST: document}

    def root_attributes(self, summary: Summary, status: str) -> dict[str, Any]:
        """Of the job's results, in a store or in memory."""
        return {
            "status": status,
            "kind": self.settings.get("kind"),
            "summary": summary.lines,
            **({"table": summary.table} if summary.table else {}),
            "warnings": summary.warnings,
            "settings": self.settings,
            "resolved_settings": without_none(merged(self.settings, summary.chosen)),
            "inputs": self.inputs,
            "sthpc_version": self.sthpc_version,
            "format_version": self.format_version,
        }

    def changes_since(self, earlier: "Manifest") -> list[str]:
        """A file counts by its content, not its path. A sweep may gain cases."""
        then = dict(flatten(earlier.settings))
        now = dict(flatten(self.settings))
        for key, default in earlier.defaults.items():
            if key in now or key in self.defaults:
                then.setdefault(key, default)
        for key, default in self.defaults.items():
            if key in then:
                now.setdefault(key, default)
        then = _without_filled_tables(then)
        now = _without_filled_tables(now)
        changes = []
        for key in then | now:
            if key in self.inputs and key in earlier.inputs:
                if self.inputs[key] != earlier.inputs[key]:
                    changes.append(f"{key}: the content of {now.get(key)} has changed")
            elif then.get(key) != now.get(key):
                changes.append(f"{key}: was {_shown(then.get(key))}, is {_shown(now.get(key))}")
        if not (self.cases and earlier.cases):
            return changes
        changes = [change for change in changes if not change.startswith("sweep.")]
        lost = [name for name in earlier.cases if name not in self.cases]
        if lost:
            return [*changes, f"sweep: {len(lost):,} of its cases would be lost, such as {lost[0]}"]
        for name, digest in earlier.cases.items():
            if self.cases[name] == digest:
                continue
            # A digest omits the keys that have their defaults, so it also moves when those do.
            if changes or earlier.inputs.items() <= self.inputs.items():
                return changes
            return [f"sweep: the input of {name} has changed"]
        has_new_default = any(self.defaults.get(k, v) != v for k, v in earlier.defaults.items())
        return changes if has_new_default else []


def flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, Mapping) and value:  # an empty table, such as [fit], is a setting too
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _without_filled_tables(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A table that was empty says nothing more, once its defaults are listed."""
    return {
        key: value
        for key, value in settings.items()
        if not any(other.startswith(f"{key}.") for other in settings)
    }


def _shown(value: Any) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)


def is_store(root: Path) -> bool:
    return (root / PRIVATE).is_dir()


def read_manifest(root: Path) -> Manifest | None:
    """None if the store's first run was killed before it wrote one."""
    try:
        document = json.loads((root / MANIFEST).read_bytes())
        document.setdefault("edition", 1)
        if document["format_version"] <= FORMAT_VERSION and document["edition"] <= EDITION:
            return Manifest(**document, defaults=_read_defaults(root))
    except FileNotFoundError:
        return None
    except (ValueError, TypeError, KeyError, AttributeError):
        raise InputError(
            f"{root / MANIFEST} is damaged, so the store cannot be matched to a job. "
            f"Restore that file, or start afresh with {argument('overwrite')}."
        ) from None
    raise InputError(f"{root} was written by a newer sthpc, {document['sthpc_version']}. Upgrade.")


def _read_defaults(root: Path) -> dict[str, Any]:
    with suppress(FileNotFoundError, ValueError):
        return json.loads((root / DEFAULTS).read_bytes())
    return {}

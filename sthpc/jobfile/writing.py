"""Fitted settings as text that can be pasted into a job file."""

import json
from collections.abc import Mapping
from typing import Any


def as_toml(section: str, settings: Mapping[str, Any]) -> str:
    return "\n".join([f"[{section}]", *(f"{k} = {_inline(v)}" for k, v in settings.items())])


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_inline(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return json.dumps(value)

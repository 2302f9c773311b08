"""A sweep's cases, and the best of them, from the variables of its store."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sthpc.engine.results import count_of_cases
from sthpc.report.reading import StoreReader

_SCORES = "rmse", "ress", "bic"  # the first that a store has ranks its cases


def cases_text(store: StoreReader) -> str:
    states = store.results.case_status
    sizes = {str(name): size for name, size in states.sizes.items()}
    return count_of_cases(sizes, states.values.flat)


def best_case(store: StoreReader) -> str | None:
    """Its settings and its score. None if no case has a score yet, or scores do not compare."""
    results = store.results
    name = next((name for name in _SCORES if name in results), None)
    if name is None or results[name].isnull().all():
        return None
    subjects = [
        _subject(store.kind, json.loads(text)) for text in results.case_settings.values.flat
    ]
    if any(subject != subjects[0] for subject in subjects):
        return None
    scores = results[name].load()
    best = scores.isel(scores.argmin(...))  # type: ignore[arg-type]
    return f"{', '.join(sorted(_swept_settings(best)))} ({name} {float(best):.5g})"


def setting_text(label: Any, digits: int = 12) -> str:
    """A sweep's coordinates hold "all" as infinity."""
    if label == np.inf:
        return "all"
    return f"{label:.{digits}g}" if isinstance(label, float) else str(label)


def _subject(kind: str, settings: Mapping[str, Any]) -> Any:
    """What a case's score is about. It mirrors the `subject` of each kind's plan."""
    if kind == "correlogram":
        return settings["model"], settings["lags"]
    if kind != "starima":
        return settings.get("data", {}).get("value")
    if "evaluate" in settings:
        return settings["data"]
    # A BIC compares only models of one differenced series.
    model = settings["model"]
    differencing = model["difference"], model["seasonal_difference"], model.get("period", 1)
    return settings.get("data"), differencing


def _swept_settings(case: xr.DataArray) -> Iterator[str]:
    for coordinate in case.coords.values():
        key = coordinate.attrs.get("long_name")
        label = coordinate.item()
        # An explicit case has NaN or empty text for a key that it leaves out.
        if key and coordinate.notnull() and label != "":
            yield f"{key}={setting_text(label)}"

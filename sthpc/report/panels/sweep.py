"""The figures of a sweep: its main scores against each swept key."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sthpc.report.panels.common import Panel, label_of
from sthpc.report.reading import StoreReader
from sthpc.report.sweeps import best_case, setting_text

_MOST_NAMED_LINES = 10
_MOST_TICKS = 12


def panels(store: StoreReader) -> Iterator[Panel]:
    results = store.results
    names = ["rmse", "map_rmse", "ress", "bic"]
    if store.kind == "rbf":
        names = ["log10_rmse", "log10_condition"]
    scores = [results[name].load() for name in names if name in results]
    best = best_case(store)
    for score in scores:
        for along in score.dims:
            yield partial(_scores, score, str(along), best)


def _scores(score: xr.DataArray, along: str, best: str | None, axes: Axes) -> None:
    labels = score[along].values
    others = [name for name in score.dims if name != along]
    lines = score.transpose(..., along).values.reshape(-1, len(labels))
    many = len(labels) > _MOST_TICKS and labels.dtype.kind in "if"
    order = np.argsort(labels) if labels.dtype.kind in "if" else np.arange(len(labels))
    for line, position in zip(lines, np.ndindex(*(score.sizes[n] for n in others)), strict=True):
        name = ", ".join(_text(score[n].values[i]) for n, i in zip(others, position, strict=True))
        axes.plot(labels[order] if many else range(len(labels)), line[order], "o-", label=name)
    if not many:
        axes.set_xticks(range(len(labels)), map(_text, labels[order]), rotation=20)
    if others and len(lines) <= _MOST_NAMED_LINES:
        title = ", ".join(label_of(score[name]) for name in others)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), title=title)
    axes.set(xlabel=label_of(score[along]), ylabel=label_of(score))
    axes.set_title(f"Best: {best}" if best else "", fontsize="small")


def _text(label: object) -> str:
    return setting_text(label, digits=6)

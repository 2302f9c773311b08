"""One picture of a sweep: its first score against each swept key."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sthpc.errors import InputError

_MOST_NAMED_LINES = 10
_MOST_TICKS = 12


def draw_scores(results: xr.Dataset, store: Path) -> Figure:
    if "rmse" not in results:
        raise InputError(
            f"{store} has no scores to draw. Its cases need [validate], and to finish."
        )
    score = results.rmse.load()
    figure = Figure(figsize=(7 * score.ndim, 4.5), layout="constrained")
    for axes, along in zip(
        figure.subplots(1, score.ndim, squeeze=False)[0], score.dims, strict=True
    ):
        labels, others = score[along].values, [name for name in score.dims if name != along]
        lines = score.transpose(..., along).values.reshape(-1, len(labels))
        many = len(labels) > _MOST_TICKS and labels.dtype.kind in "if"
        order = np.argsort(labels) if labels.dtype.kind in "if" else np.arange(len(labels))
        for line, position in zip(
            lines, np.ndindex(*(score.sizes[n] for n in others)), strict=True
        ):
            name = ", ".join(
                _text(score[n].values[i]) for n, i in zip(others, position, strict=True)
            )
            axes.plot(labels[order] if many else range(len(labels)), line[order], "o-", label=name)
        if not many:
            axes.set_xticks(range(len(labels)), map(_text, labels[order]), rotation=20)
        if others and len(lines) <= _MOST_NAMED_LINES:
            axes.legend(
                loc="upper left",
                bbox_to_anchor=(1, 1),
                title=", ".join(score[n].attrs.get("long_name", n) for n in others),
            )
        axes.set(xlabel=score[along].attrs.get("long_name", along))
        axes.set(ylabel=score.attrs.get("long_name", "rmse"))
    figure.suptitle(f"Best: {results.summary.get('Best', 'none')}")
    return figure


def _text(label: object) -> str:
    return "all" if label == np.inf else f"{label:g}" if isinstance(label, float) else str(label)

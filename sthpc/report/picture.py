"""A store's figures on one sheet."""

import math
from pathlib import Path

from matplotlib.figure import Figure

from sthpc.errors import InputError
from sthpc.report.figures import figures_of
from sthpc.report.panels.common import Frames, Panel
from sthpc.report.reading import StoreReader, unfinished_note

_MOST_FRAMES = 12


def save_picture(store: Path, path: Path) -> None:
    with figures_of(StoreReader(store)) as figures:
        panels: list[Panel] = []
        for item in figures:
            series = item.panels if isinstance(item, Frames) else [item]
            panels += series[:: math.ceil(len(series) / _MOST_FRAMES)]
        if not panels:
            raise InputError(f"{store} has nothing to draw. Its HTML report has its tables.")
        columns = math.ceil(math.sqrt(len(panels)))
        rows = math.ceil(len(panels) / columns)
        figure = Figure(figsize=(6.4 * columns, 4.6 * rows), layout="constrained")
        for number, panel in enumerate(panels, 1):
            panel(figure.add_subplot(rows, columns, number))
        if unfinished_note(store):
            figure.suptitle("UNFINISHED: some values are lacking", color="crimson")
        figure.savefig(path, dpi=130 if len(panels) < 10 else 90)

"""A store's figures on one sheet."""

import math
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from sthpc.errors import InputError, SthpcError
from sthpc.report.panels import btg, correlogram, krige, rbf, starima, sweep
from sthpc.report.reading import open_results, unfinished_note

_FORMATS = (".png", ".pdf", ".svg")
_DRAWERS = {
    "krige": krige,
    "btg": btg,
    "correlogram": correlogram,
    "rbf": rbf,
    "starima": starima,
    "sweep": sweep,
}


def save_picture(store: Path, path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a picture's name ends in one of {', '.join(_FORMATS)}.")
    # Users' names stay text, even with dollar signs in them.
    with matplotlib.rc_context({"text.parse_math": False, "axes.formatter.useoffset": False}):
        try:
            figure = _draw(store)
        except (ValueError, RuntimeError) as error:
            if isinstance(error, InputError):
                raise
            raise SthpcError(
                f"{store} cannot be read ({error}). Check it with `sthpc status --verify`."
            ) from None
        try:
            figure.savefig(path, dpi=130)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}. Try another -o.") from None


def _draw(store: Path) -> Figure:
    results = open_results(store, chunks=None)
    kind = "sweep" if "sweep" in results.settings else results.kind
    panels = list(_DRAWERS[kind].panels(store))
    columns = math.ceil(math.sqrt(len(panels))) or 1
    rows = math.ceil(len(panels) / columns) or 1
    figure = Figure(figsize=(6.4 * columns, 4.6 * rows), layout="constrained")
    for number, panel in enumerate(panels, 1):
        panel(figure.add_subplot(rows, columns, number))
    if unfinished_note(store):
        figure.suptitle("UNFINISHED: some values are lacking", color="crimson")
    return figure

"""A store's figures."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib

from sthpc.report.panels import btg, correlogram, krige, rbf, starima, sweep
from sthpc.report.panels.common import Frames, Panel
from sthpc.report.reading import read, reading

_DRAWERS = {"krige": krige, "btg": btg, "correlogram": correlogram, "rbf": rbf, "starima": starima}


@contextmanager
def figures_of(store: Path) -> Iterator[list[Panel | Frames]]:
    """Draw them within this context."""
    # Users' names stay text, even with dollar signs in them.
    style: Any = {"text.parse_math": False, "axes.formatter.useoffset": False}
    with reading(store), matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        results = read(store)
        yield list((sweep if "sweep" in results.settings else _DRAWERS[results.kind]).panels(store))

"""A store's figures."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import zarr

from sthpc.report.panels import btg, correlogram, krige, rbf, starima, sweep
from sthpc.report.panels.common import Frames, Panel
from sthpc.report.reading import StoreReader, explaining_damage

_DRAWERS = {"krige": krige, "btg": btg, "correlogram": correlogram, "rbf": rbf, "starima": starima}


@contextmanager
def figures_of(store: StoreReader) -> Iterator[list[Panel | Frames]]:
    """Draw them within this context."""
    # Users' names stay text, even with dollar signs in them.
    style: Any = {"text.parse_math": False, "axes.formatter.useoffset": False}
    with (
        explaining_damage(store.path),
        matplotlib.rc_context(style),
        warnings.catch_warnings(),
        zarr.config.set({"async.concurrency": 2}),  # each shard is read whole, and may be 100 MB
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        drawer = sweep if store.is_sweep else _DRAWERS[store.kind]
        yield list(drawer.panels(store))

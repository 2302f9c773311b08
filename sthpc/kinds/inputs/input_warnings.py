"""Samples that can be read, but probably do not mean what they say."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sthpc._text import rows_text
from sthpc.jobfile.sections import Data
from sthpc.kinds.inputs.crs import Frame
from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.domain import Domain

_GAP_CODES = (-99, -999, -999.9, -999.99, -9999, -99999, -32768, -32767, 999.9, 9999, 99999)


def input_warnings(
    data: Data, frame: Frame, path: Path | str, numbers: Floats, rows: Integers
) -> Iterator[str]:
    """`numbers` has the columns x, y, value and any covariates."""
    named_so = data.x.lower().startswith(("lon", "lng")) and data.y.lower().startswith("lat")
    if named_so and not frame.sphere and (np.abs(numbers[:, 1]) <= 90).all():
        yield (
            f"{data.x} and {data.y} are taken as planar coordinates. If they are degrees, set "
            'data.crs = "EPSG:4326" for distances on the sphere.'
        )

    for column in numbers[:, 2:].T:
        yield from gap_codes(path, column, rows)

    if len(numbers) >= 20:
        positions = Domain(frame.sphere).positions(numbers[:, :2])
        distances = np.linalg.norm(positions - np.median(positions, axis=1)[:, None], axis=0)
        if (stray := distances > 20 * np.quantile(distances, 0.9)).any():
            yield f"{path}, {rows_text(rows[stray].tolist())}: far from all others. Check x and y."


def gap_codes(path: Path | str, column: Floats, rows: Integers) -> Iterator[str]:
    coded = np.isin(column, _GAP_CODES)
    if coded.any() and not coded.all():
        low = column[~coded].min()
        high = column[~coded].max()
        code = column[coded][0]
        if not 2 * low - high <= code <= 2 * high - low or code < 0 <= low:
            yield (
                f"{path}, {rows_text(rows[coded].tolist())}: {code:g} is taken as a "
                f"measurement. If it marks a gap, set data.missing = [{code:g}]."
            )

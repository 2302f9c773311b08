"""The tasks that write a tile: of the map, or of the samples left out."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from sthpc.engine.plan import Tile
from sthpc.kinds.mapping.pieces import Piece
from sthpc.methods.arrays import Floats, Integers
from sthpc.methods.kriging.estimates import Estimates, Estimator
from sthpc.methods.kriging.fitted import FittedModel
from sthpc.methods.kriging.folds import LeftOut
from sthpc.methods.kriging.prediction import Flag
from sthpc.methods.kriging.workflow import Calibration
from sthpc.methods.samples import Samples
from sthpc.methods.scores import error_sums, spread_sums


@dataclass(frozen=True)
class Reporting:
    """How predictions are stated, and the span of the data that they are held against."""

    dtype: str  # here so that a tile's key tells what its chunks hold
    level: float
    estimate: Estimator
    lowest: float
    highest: float


def predict_tile(model: FittedModel, reporting: Reporting, piece: Piece) -> Tile:
    loaded = piece.load(model.domain)
    estimates = model.predict(loaded.targets, reporting.level, reporting.estimate, loaded.masked)
    return Tile(loaded.as_blocks(_columns(estimates)), _sums(estimates, reporting, loaded.observed))


def leave_out_tile(
    start: int, stop: int, model: FittedModel, reporting: Reporting, samples: Samples
) -> Tile:
    estimates = model.leave_out(np.arange(start, stop), reporting.level, reporting.estimate)
    columns = {f"validation/{name}": column for name, column in _columns(estimates).items()}
    return Tile(columns, _sums(estimates, reporting, samples.values[start:stop]))


def folds_tile(
    start: int,
    stop: int,
    samples: Samples,
    reporting: Reporting,
    calibration: Calibration | None,
    periods: Integers | None,
    *groups: LeftOut,
) -> Tile:
    """Its sums include those of each period, under the period's number."""
    observed = samples.values[start:stop]
    columns: dict[str, np.ndarray] = {}
    sums = Counter[str]()
    for number, group in enumerate(groups):
        inside = (start <= group.rows) & (group.rows < stop)
        rows = group.rows[inside] - start
        factor = calibration.others[number] if calibration else 1.0
        estimates = group.among(inside, factor, reporting.level, reporting.estimate)
        sums.update(_sums(estimates, reporting, observed[rows]))
        for name, column in _columns(estimates).items():
            columns.setdefault(name, np.empty(stop - start, column.dtype))[rows] = column

    scored = observed[~np.isnan(columns["prediction"])]
    totals = {**sums, **spread_sums(scored - samples.values.mean())}
    if periods is not None:
        for period in np.unique(periods[start:stop]):
            during = periods[start:stop] == period
            predicted, lower, upper = (columns[n][during] for n in ("prediction", "lower", "upper"))
            totals |= error_sums(observed[during], predicted, lower, upper, f"{period} ")
    return Tile({f"validation/{name}": column for name, column in columns.items()}, totals)


def _columns(estimates: Estimates) -> dict[str, np.ndarray]:
    columns: dict[str, np.ndarray] = {
        "prediction": estimates.prediction,
        "variance": estimates.variance,
        "lower": estimates.lower,
        "upper": estimates.upper,
        "flag": estimates.kriged.flags,
    }
    if estimates.transform:
        columns["transformed_prediction"] = estimates.kriged.mean + estimates.transform.origin
        columns["transformed_variance"] = estimates.kriged.variance
    return columns


def _sums(estimates: Estimates, reporting: Reporting, observed: Floats | None) -> dict[str, float]:
    """What the summary needs of a tile: its counts, and its errors."""
    predicted = estimates.prediction
    counts = np.bincount(estimates.kriged.flags, minlength=len(Flag))
    sums: dict[str, float] = {flag.name: int(counts[flag]) for flag in Flag}
    # At a sample of 0, rounding alone can fall below it.
    sums["negative"] = int(np.count_nonzero(predicted < -1e-9 * abs(reporting.highest)))
    span = reporting.highest - reporting.lowest or np.inf
    wild = (predicted < reporting.lowest - span) | (predicted > reporting.highest + span)
    sums["wild"] = int(np.count_nonzero(wild))
    return sums if observed is None else sums | estimates.error_sums(observed)

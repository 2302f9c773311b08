"""The tasks that write a tile: of the map, or of the samples left out."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from sthpc.engine.plan import Tile
from sthpc.kinds.mapping.pieces import Piece
from sthpc.kinds.mapping.unsampled import flag_unsampled
from sthpc.methods.arrays import Booleans, Floats, Integers, some_rows
from sthpc.methods.kriging.estimates import Estimates, Estimator
from sthpc.methods.kriging.fitted import FittedModel
from sthpc.methods.kriging.folds import LeftOut
from sthpc.methods.kriging.prediction import Flag
from sthpc.methods.kriging.workflow import Calibration
from sthpc.methods.outliers import suspect_sums
from sthpc.methods.samples import Samples
from sthpc.methods.scores import error_sums, spread_sums

FAR_FROM_UNBIASED = 0.2
_MEANS_CHECKED = 1000  # in each tile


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
    _flag_overflow(estimates, reporting.dtype)
    sums = flag_unsampled(estimates.kriged.flags, loaded)
    sums |= _sums(estimates, reporting, loaded.observed)
    if reporting.estimate == "mean" and model.transform and model.transform.power >= 0:
        ratios = estimates.over_unbiased(some_rows(len(loaded.targets), _MEANS_CHECKED))
        sums["means_checked"] = int(np.isfinite(ratios).sum())
        sums["means_off"] = int((np.abs(ratios - 1) > FAR_FROM_UNBIASED).sum())
    return Tile(loaded.as_blocks(_columns(estimates)), sums)


def leave_out_tile(
    start: int, stop: int, model: FittedModel, reporting: Reporting, samples: Samples
) -> Tile:
    rows = np.arange(start, stop)
    estimates = model.leave_out(rows, reporting.level, reporting.estimate)
    _flag_overflow(estimates, reporting.dtype)
    sums = _sums(estimates, reporting, samples.values[rows])
    sums |= suspect_sums(estimates.standard_errors(samples.values[rows]), rows)
    columns = {f"validation/{name}": column for name, column in _columns(estimates).items()}
    return Tile(columns, sums)


def folds_tile(
    start: int,
    stop: int,
    samples: Samples,
    reporting: Reporting,
    calibration: Calibration | None,
    periods: Integers | None,
    *groups: LeftOut,
) -> Tile:
    """Its sums include those of each period, under the period's number.

    A sample that is in no group counts as masked.
    """
    observed = samples.values[start:stop]
    columns: dict[str, np.ndarray] = {}
    sums = Counter[str]()
    errors = np.full(stop - start, np.nan)
    for number, group in enumerate(groups):
        inside = (start <= group.rows) & (group.rows < stop)
        rows = group.rows[inside] - start
        factor = calibration.others[number] if calibration else 1.0
        estimates = group.among(inside, factor, reporting.level, reporting.estimate)
        _flag_overflow(estimates, reporting.dtype)
        sums.update(_sums(estimates, reporting, observed[rows]))
        errors[rows] = estimates.standard_errors(observed[rows])
        for name, column in _columns(estimates).items():
            if name not in columns:
                blank = Flag.MASKED if name == "flag" else np.nan
                columns[name] = np.full(stop - start, blank, column.dtype)
            columns[name][rows] = column

    scored = observed[~np.isnan(columns["prediction"])]
    totals = {**sums, **spread_sums(scored - samples.values.mean())}
    totals |= suspect_sums(errors, np.arange(start, stop))
    if periods is not None:
        for period in np.unique(periods[start:stop]):
            during = periods[start:stop] == period
            predicted, lower, upper = (columns[n][during] for n in ("prediction", "lower", "upper"))
            totals |= error_sums(observed[during], predicted, lower, upper, f"{period} ")
    return Tile({f"validation/{name}": column for name, column in columns.items()}, totals)


def _flag_overflow(estimates: Estimates, dtype: str) -> None:
    """What a transform makes too large for the store's type is stored as infinite."""
    if estimates.transform:
        for column in (estimates.prediction, estimates.variance, estimates.upper):
            too_large = np.abs(column) > np.finfo(dtype).max
            column[too_large] *= np.inf
            estimates.kriged.flags[too_large] = Flag.BEYOND_TRANSFORM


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
    is_unbounded = (estimates.kriged.flags == Flag.BEYOND_TRANSFORM) & np.isfinite(predicted)
    sums["unbounded"] = int(np.count_nonzero(is_unbounded))
    sums[Flag.BEYOND_TRANSFORM.name] -= sums["unbounded"]
    # At a sample of 0, rounding alone can fall below it.
    sums["negative"] = int(np.count_nonzero(predicted < -1e-9 * abs(reporting.highest)))
    ends = np.array([reporting.lowest, reporting.highest])
    wild = _is_far_outside(predicted, *ends)
    sums["wild"] = int(np.count_nonzero(wild))
    if sums["wild"]:  # then, for the advice, which stage made them so
        ends = estimates.transform.forward(ends) if estimates.transform else ends
        kriged = estimates.kriged
        sums["wild_as_kriged"] = int(_is_far_outside(kriged.mean[wild], *ends).sum())
        sums["wild_trend"] = int(
            ((kriged.trend[wild] < ends[0]) | (kriged.trend[wild] > ends[1])).sum()
        )
    return sums if observed is None else sums | estimates.error_sums(observed)


def _is_far_outside(values: Floats, lowest: float, highest: float) -> Booleans:
    span = highest - lowest or np.inf
    return (values < lowest - span) | (values > highest + span)

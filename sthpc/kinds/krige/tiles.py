"""The tasks that predict: a tile of the targets, or a run of samples left out."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sthpc.engine.plan import Tile
from sthpc.kinds.krige.model import Kriging
from sthpc.kinds.mapping.pieces import Piece
from sthpc.methods.arrays import Floats, Plain
from sthpc.methods.kriging.problem import Flag, Prediction
from sthpc.methods.scores import error_sums, normal_reach
from sthpc.methods.trend.box_cox import BoxCox


@dataclass(frozen=True)
class Reporting:
    """How predictions are stated, and the span of the data that they are held against."""

    dtype: str  # here so that a tile's key tells what its chunks hold
    level: float
    estimate: str
    lowest: float
    highest: float


class Predictor(Protocol):
    def predict(self, places: Floats, covariates: Floats | None = None) -> Prediction: ...


def predict_tile(kriging: Predictor, transform: Plain | None, how: Reporting, piece: Piece) -> Tile:
    shape, places, covariates, masked, observed = targets = piece.load()
    wanted = targets.wanted
    if wanted.all():
        prediction = kriging.predict(places, covariates)
    else:
        prediction = Prediction.empty(len(places))
        prediction.flags[:] = np.where(masked, Flag.MASKED, Flag.MISSING_INPUT)
        prediction.estimates[:, wanted], prediction.flags[wanted] = kriging.predict(
            places[wanted], None if covariates is None else covariates[wanted]
        )
    columns, sums = state(prediction, transform, how, observed)
    return Tile({name: column.reshape(shape) for name, column in columns.items()}, sums)


def validate_tile(
    start: int, stop: int, kriging: Kriging, transform: Plain | None, how: Reporting, raw: Plain
) -> Tile:
    prediction = kriging.leave_out(np.arange(start, stop))
    columns, sums = state(prediction, transform, how, raw["values"][start:stop])
    return Tile({f"validation/{name}": column for name, column in columns.items()}, sums)


def state(
    prediction: Prediction, transform: Plain | None, how: Reporting, observed: Floats | None
) -> tuple[dict[str, np.ndarray], dict[str, float]]:
    """The store's variables on the data's own scale, and the sums that the summary needs."""
    mean, variance = prediction.mean, prediction.variance
    reach = normal_reach(how.level) * np.sqrt(variance)
    lower, upper = mean - reach, mean + reach
    columns: dict[str, np.ndarray] = {"prediction": mean, "variance": variance}
    sums: dict[str, float] = {}
    if transform:
        box_cox = BoxCox(**transform)
        columns = _back_transformed(prediction, box_cox, how.estimate)
        beyond = np.isinf(columns["prediction"])
        prediction.flags[beyond] = Flag.BEYOND_TRANSFORM
        columns["prediction"][beyond] = columns["variance"][beyond] = np.nan
        if observed is not None:
            with np.errstate(invalid="ignore"):
                exact = np.nan_to_num(box_cox.forward(observed), nan=np.nan, neginf=np.nan)
            sums = error_sums(exact, mean, lower, upper, "transformed_")
        lower, upper = box_cox.inverse(lower), box_cox.inverse(upper)
    columns |= {"lower": lower, "upper": upper, "flag": prediction.flags}

    predicted, span = columns["prediction"], how.highest - how.lowest or np.inf
    counts = np.bincount(prediction.flags, minlength=len(Flag))
    sums |= {flag.name: int(counts[flag]) for flag in Flag}
    # At a sample of 0, rounding alone can fall below it.
    sums["negative"] = int(np.count_nonzero(predicted < -1e-9 * abs(how.highest)))
    wild = (predicted < how.lowest - span) | (predicted > how.highest + span)
    sums["wild"] = int(np.count_nonzero(wild))
    if observed is not None:
        sums |= error_sums(observed, predicted, lower, upper)
    return columns, sums


def _back_transformed(prediction: Prediction, box_cox: BoxCox, estimate: str) -> dict[str, Floats]:
    mean, variance = prediction.mean, prediction.variance
    back, expanded_at = box_cox.inverse(mean), mean
    with np.errstate(invalid="ignore", over="ignore"):
        if estimate == "mean":  # trans-Gaussian kriging: a second-order correction about the trend
            expanded_at = prediction.trend
            back += box_cox.curvature(expanded_at) * (variance / 2 - prediction.lagrange)
        return {
            "prediction": back,
            "variance": box_cox.slope(expanded_at) ** 2 * variance,
            "transformed_prediction": mean + box_cox.origin,
            "transformed_variance": variance,
        }

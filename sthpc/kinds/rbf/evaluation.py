"""The task that evaluates an interpolant on a tile of the targets."""

import numpy as np

from sthpc.engine.plan import Tile
from sthpc.kinds.rbf import records
from sthpc.kinds.rbf.pieces import Piece
from sthpc.methods.rbf.interpolant import Interpolant
from sthpc.methods.rbf.predictions import predict


def evaluate_tile(
    interpolant: Interpolant, bandwidth: str | None, dtype: str, piece: Piece
) -> Tile:
    found = predict(interpolant, piece.places, piece.observed, bandwidth)
    with np.errstate(over="ignore"):
        values = found.values.astype(dtype)
    columns = {
        "prediction": values,
        "prediction_text": found.texts,
        "log10_rounding": found.log_roundings,
        "log10_error": found.log_errors,
    }
    blocks = {name: column.reshape(piece.shape) for name, column in columns.items()}
    return Tile(blocks, records.write_tally(found.tally))

"""The tasks that predict: a tile of the targets, samples left out, or whole distributions."""

from dataclasses import dataclass

import numpy as np

from sthpc.engine.plan import Tile
from sthpc.engine.results import Summary, Variable
from sthpc.kinds.mapping.pieces import LoadedPiece, Piece
from sthpc.kinds.mapping.unsampled import flag_unsampled
from sthpc.methods.arrays import Floats
from sthpc.methods.btg import predictions
from sthpc.methods.btg.densities import densities
from sthpc.methods.btg.posterior import Posterior
from sthpc.methods.btg.predictions import Flag, Predictions, Request
from sthpc.methods.btg.prior import Span
from sthpc.methods.btg.problem import Problem
from sthpc.methods.btg.rules import Predictor
from sthpc.methods.domain import Domain
from sthpc.methods.outliers import suspect_sums
from sthpc.methods.samples import Targets
from sthpc.methods.scores import error_sums

FLAGS = {flag.name.lower(): flag.value for flag in Flag}


@dataclass(frozen=True, kw_only=True)
class Reporting(Request):
    dtype: str  # here so that a tile's key tells what its chunks hold


def prepare(
    problem: Problem, posterior: Posterior, z_range: Span | None, renormalize: bool
) -> Predictor:
    return Predictor(problem, posterior.small, z_range, renormalize)


def predict_tile(predictor: Predictor, reporting: Reporting, piece: Piece) -> Tile:
    loaded = piece.load(predictor.problem.domain)
    found = predictions.predict(predictor, loaded.targets, loaded.masked, reporting)
    return _tile(found, loaded)


def leave_out_tile(
    problem: Problem, posterior: Posterior, reporting: Reporting, *laws: Floats
) -> Tile:
    observed = problem.samples.values
    found = predictions.leave_out(problem, posterior, reporting, *laws)
    columns = found._asdict()
    columns["residual"] = observed - found.prediction
    with np.errstate(divide="ignore", invalid="ignore"):
        columns["scaled_residual"] = columns["residual"] / found.uncertainty
    blocks = {f"validation/{name}": column for name, column in columns.items()}
    suspects = suspect_sums(found.standard_errors(observed), np.arange(len(observed)))
    return Tile(blocks, _sums(found, observed) | suspects)


def constant_tile(value: float, domain: Domain, reporting: Reporting, piece: Piece) -> Tile:
    loaded = piece.load(domain)
    found = predictions.certain(value, loaded.targets, loaded.masked, reporting)
    return _tile(found, loaded)


def _tile(found: Predictions, loaded: LoadedPiece) -> Tile:
    sums = flag_unsampled(found.flag, loaded)
    return Tile(loaded.as_blocks(found._asdict()), sums | _sums(found, loaded.observed))


def _sums(found: Predictions, observed: Floats | None) -> dict[str, float]:
    counts = np.bincount(found.flag, minlength=max(Flag) + 1)
    sums: dict[str, float] = {name: int(counts[flag]) for name, flag in FLAGS.items()}
    if observed is not None:
        sums |= error_sums(observed, found.prediction, found.lower, found.upper)
    return sums


def distributions(
    predictor: Predictor, posterior: Posterior, reporting: Reporting, at: Floats, mesh: int
) -> Summary:
    """Each row of `at` has x, y and any covariates."""
    covariates = at[:, 2:] if at.shape[1] > 2 else None
    targets = Targets(at[:, :2], covariates, predictor.problem.domain)
    found = densities(predictor, posterior, targets, reporting.z_range, mesh)
    located = {"coordinates": "x y"}
    return Summary(
        {
            "density/x": Variable(at[:, 0], ("place",)),
            "density/y": Variable(at[:, 1], ("place",)),
            "density/z": Variable(found.z, ("z",)),
            "density/density": Variable(found.density, ("place", "z"), located),
            "density/cdf": Variable(found.cdf, ("place", "z"), located),
            "density/density_error": Variable(found.error, ("place",), located),
        }
    )

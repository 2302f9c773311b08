"""The tasks that predict: a tile of the targets, samples left out, or whole distributions."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from sthpc.engine.plan import Tile
from sthpc.engine.results import Summary, Variable
from sthpc.kinds.mapping.pieces import Piece
from sthpc.methods.arrays import Floats, Plain
from sthpc.methods.btg.mixture import Mixture
from sthpc.methods.btg.prior import Prior, Span
from sthpc.methods.btg.problem import Problem
from sthpc.methods.btg.rules import Predictor, Rule, leave_each_out, left_out_mixture
from sthpc.methods.kriging.problem import Samples
from sthpc.methods.scores import error_sums

FLAGS = {
    "predicted": 0,
    "masked": 1,
    "missing_input": 2,
    "trend_not_determined": 4,
    "quantile_in_lost_mass": 8,
    "cut_at_range": 9,
}
_LAWS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Reporting:
    dtype: str  # here so that a tile's key tells what its chunks hold
    level: float
    symmetric: bool
    z_range: Span | None
    renormalize: bool
    quantiles: tuple[float, ...] = ()
    thresholds: tuple[float, ...] = ()


def set_up(raw: Plain, prior: Prior, degree: int, sphere: bool, shift: float) -> Problem:
    return Problem(Samples(**raw), prior, degree, sphere, shift)


def prepare(
    problem: Problem, posterior: Plain, z_range: Span | None, renormalize: bool
) -> Predictor:
    return Predictor(problem, Rule(*posterior["small"]), z_range, renormalize)


def predict_tile(predictor: Predictor, how: Reporting, piece: Piece) -> Tile:
    targets = piece.load()
    flags = np.where(targets.masked, FLAGS["masked"], FLAGS["missing_input"])
    columns, rows = _blank(flags, how), np.flatnonzero(targets.wanted)
    size = max(_LAWS_AT_ONCE // len(predictor.weights), 1)
    for start in range(0, len(rows), size):
        batch = rows[start : start + size]
        covariates = None if targets.covariates is None else targets.covariates[batch]
        _fill(
            columns, batch, predictor.at(targets.places[batch], covariates), how, predictor.problem
        )
    blocks = {name: own.reshape(targets.shape + own.shape[1:]) for name, own in columns.items()}
    return Tile(blocks, _sums(columns, targets.observed))


def deletion_laws(problem: Problem, posterior: Plain, part: int, parts: int) -> Floats:
    wide = Rule(*posterior["wide"])
    return leave_each_out(
        problem, wide.rows(np.array_split(np.arange(len(wide.theta)), parts)[part])
    )


def validate(problem: Problem, posterior: Plain, how: Reporting, *parts: Floats) -> Tile:
    wide, observed = Rule(*posterior["wide"]), problem.samples.values
    columns = _blank(np.full(problem.count, FLAGS["trend_not_determined"]), how)
    for batch in np.array_split(np.arange(problem.count), -(-problem.count // 50)):
        laws = np.concatenate([part[:, batch] for part in parts], axis=2)
        if (known := ~np.isnan(laws).any(axis=(0, 2))).any():
            mixture = left_out_mixture(problem, wide, laws[:, known], how.z_range, how.renormalize)
            _fill(columns, batch[known], mixture, how, problem)
    columns["residual"] = observed - columns["prediction"]
    with np.errstate(divide="ignore", invalid="ignore"):
        columns["scaled_residual"] = columns["residual"] / columns["uncertainty"]
    return Tile(
        {f"validation/{name}": own for name, own in columns.items()}, _sums(columns, observed)
    )


def _blank(flags: np.ndarray, how: Reporting) -> dict[str, np.ndarray]:
    names = "prediction", "lower", "upper", "uncertainty", "lost_mass"
    columns = {name: np.full(len(flags), np.nan) for name in names} | {"flag": flags}
    for name, values in (("quantiles", how.quantiles), ("exceedance", how.thresholds)):
        columns |= {name: np.full((len(flags), len(values)), np.nan)} if values else {}
    return columns


def _fill(
    columns: dict[str, np.ndarray],
    rows: np.ndarray,
    mixture: Mixture,
    how: Reporting,
    problem: Problem,
) -> None:
    median, lower, upper = mixture.interval(how.level, how.symmetric)
    columns["prediction"][rows], columns["lower"][rows], columns["upper"][rows] = (
        median,
        lower,
        upper,
    )
    with np.errstate(invalid="ignore"):
        columns["uncertainty"][rows] = (upper - lower) / 4
    columns["lost_mass"][rows] = mixture.lost_mass
    for index, level in enumerate(how.quantiles):
        columns["quantiles"][rows, index] = mixture.quantile(level)
    if how.thresholds:
        columns["exceedance"][rows] = 1 - mixture.cdf(np.array(how.thresholds))

    tails = () if how.symmetric else ((1 - how.level) / 2, (1 + how.level) / 2)
    lost = np.any([mixture.is_lost(level) for level in (0.5, *tails, *how.quantiles)], axis=0)
    low, high = how.z_range or (-problem.shift, np.inf)
    rounding = 1e-12 * problem.scale
    cut = (lower <= low + rounding) | (upper >= high - rounding)
    columns["flag"][rows] = np.select(
        [lost, cut], [FLAGS["quantile_in_lost_mass"], FLAGS["cut_at_range"]]
    )


def _sums(columns: dict[str, np.ndarray], observed: Floats | None) -> dict[str, float]:
    counts = Counter(dict(zip(*np.unique(columns["flag"], return_counts=True), strict=True)))
    sums: dict[str, float] = {name: int(counts[flag]) for name, flag in FLAGS.items()}
    if observed is not None:
        sums |= error_sums(observed, columns["prediction"], columns["lower"], columns["upper"])
    return sums


def distributions(
    predictor: Predictor, posterior: Plain, how: Reporting, at: Floats, mesh: int
) -> Summary:
    """The density and the distribution function at a few places, with the density's error."""
    problem, places, covariates = (
        predictor.problem,
        at[:, :2],
        at[:, 2:] if at.shape[1] > 2 else None,
    )
    mixture = predictor.at(places, covariates)
    tails = np.concatenate(
        [mixture.quantile(0.001), mixture.quantile(0.999), problem.samples.values]
    )
    low, high = how.z_range or (tails.min(), tails[np.isfinite(tails)].max())
    z = np.linspace(low, high, mesh)
    is_drawn = np.isnan(posterior["error"])
    others = (
        [] if is_drawn else _wide_mixtures(problem, Rule(*posterior["wide"]), places, covariates)
    )

    density, errors = np.empty((2, len(at), mesh))
    for span in np.array_split(
        np.arange(mesh), -(-mesh * len(at) * len(predictor.weights) // 5_000_000)
    ):
        own = mixture.densities(z[span])
        plain = own @ predictor.weights
        density[:, span] = mixture.pdf(z[span])
        if is_drawn:  # the paper's formula, without its second division by the number of draws
            errors[:, span] = np.linalg.norm((own - plain[..., None]) * predictor.weights, axis=-1)
        else:
            errors[:, span] = np.abs(plain - sum(share * m.pdf(z[span]) for share, m in others))
    along, curves = ("place",), ("place", "z")
    located = {"coordinates": "x y"}
    return Summary(
        {
            "density/x": Variable(at[:, 0], along),
            "density/y": Variable(at[:, 1], along),
            "density/z": Variable(z, ("z",)),
            "density/density": Variable(density, curves, located),
            "density/cdf": Variable(mixture.cdf(z), curves, located),
            "density/density_error": Variable(errors.max(axis=1), along, located),
        }
    )


def _wide_mixtures(
    problem: Problem, wide: Rule, places: Floats, covariates: Floats | None
) -> list[tuple[float, Mixture]]:
    """A theta at a time, since each holds a matrix while it predicts."""
    wide = wide.without_negligible()
    return [
        (share, Predictor(problem, wide.rows(slice(k, k + 1))).at(places, covariates))
        for k, share in enumerate(wide.weights.sum(axis=1))
    ]

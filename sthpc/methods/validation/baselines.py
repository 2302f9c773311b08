"""What two methods without a model score under the same validation, to give kriging's a scale."""

import numpy as np

from sthpc.methods.arrays import Floats, Integers, some_rows
from sthpc.methods.geometry import tree_of
from sthpc.methods.samples import Samples
from sthpc.methods.validation.cells import Cells, Separation
from sthpc.methods.validation.neighbors import Search, batches_of, search_seconds
from sthpc.methods.validation.withholding import Labels, Withholding

_MOST_CASES = 20_000
_MOST_SEARCHED_BEYOND_A_GAP = 2000
_ALL_UP_TO = 1000
_NEIGHBORS = 32
_FEWEST_IN_TIME = 4
_SAMPLES_IN_A_MEAN = 2000
_TIME_BEFORE_SPACE = 1e6  # the samples' time span counts as so many times their extent


def baseline_scores(samples: Samples, cells: Cells, withheld: Withholding) -> dict[str, float]:
    """Of the plain mean and of inverse distance weighting, on the data's own scale."""
    withheld, neighbors = _with_neighbors(cells, withheld)
    predictions = {
        "mean": _means(samples.values, cells, withheld),
        "idw": _by_inverse_distance(samples, cells, withheld.rows, neighbors),
    }
    scores: dict[str, float] = {"scored": len(withheld.rows)}
    for name, predicted in predictions.items():
        errors = (predicted - samples.values[withheld.rows])[~np.isnan(predicted)]
        if not len(errors):
            return {}
        scores[f"{name}_rmse"] = np.sqrt(np.mean(errors**2))
        scores[f"{name}_mae"] = np.abs(errors).mean()
    return scores


def baseline_seconds(samples: int, has_time: bool, has_gaps: bool) -> float:
    """Blocks and buffers are gaps."""
    if has_gaps or samples <= _ALL_UP_TO:
        each = search_seconds(samples, has_time) + 1e-7 * min(samples, _ALL_UP_TO)
        return 0.001 + min(samples, _MOST_SEARCHED_BEYOND_A_GAP) * each
    return 5e-7 * samples + 2e-5 * min(samples, _MOST_CASES)


def _means(values: Floats, cells: Cells, withheld: Withholding) -> Floats:
    """Of the samples that each case keeps."""
    if isinstance(withheld, Labels):
        own = withheld.labels[withheld.rows]
        totals = values.sum() - np.bincount(withheld.labels, values)[own]
        return _divided(totals, len(values) - np.bincount(withheld.labels)[own])
    rows = some_rows(len(values), _SAMPLES_IN_A_MEAN)
    others = cells.positions[:, rows]
    means = np.empty(len(withheld.rows))
    for batch in batches_of(len(means), len(rows)):
        some = withheld.select(batch)
        is_kept = some.keeps(rows, Separation.between(cells.positions[:, some.rows, None], others))
        means[batch] = _divided(is_kept @ values[rows], is_kept.sum(axis=1))
    return means


def _with_neighbors(cells: Cells, withheld: Withholding) -> tuple[Withholding, Integers]:
    """As many cases as are cheap, and a row of neighbours for each, filled up with -1.

    In time, the neighbours are the nearest of the nearest times.
    """
    takes_all = len(cells) <= _ALL_UP_TO and not cells.has_time
    count = len(cells) if takes_all else _NEIGHBORS
    if len(cells) > _ALL_UP_TO:
        many = withheld.select(some_rows(len(withheld.rows), _MOST_CASES))
        if (neighbors := _among_the_nearest(cells, many)) is not None:
            return many, neighbors

    withheld = withheld.select(some_rows(len(withheld.rows), _MOST_SEARCHED_BEYOND_A_GAP))
    extent, duration = cells.spans

    def soonest_then_nearest(positions: Floats, others: Floats, separation: Separation) -> Floats:
        return separation.chords / extent + _TIME_BEFORE_SPACE * separation.lags / duration

    search = Search(cells, count, soonest_then_nearest)
    neighbors = np.full((len(withheld.rows), count), -1)
    for case, rows in enumerate(search.neighbors(cells.positions[:, withheld.rows], withheld)):
        neighbors[case, : len(rows)] = rows
    return withheld, neighbors


def _among_the_nearest(cells: Cells, withheld: Withholding) -> Integers | None:
    """By a plain tree, which serves if little is withheld."""
    if not isinstance(withheld, Labels):
        return None
    tree = cells.tree
    if cells.has_time:
        points = cells.scaled(cells.positions)
        points[:, 3] *= _TIME_BEFORE_SPACE
        tree = tree_of(points.T)
    nearest = tree.query(tree.data[withheld.rows], 2 * _NEIGHBORS)[1]
    is_kept = withheld.labels[nearest] != withheld.labels[withheld.rows, None]
    if is_kept.sum(axis=1).min() < _NEIGHBORS:
        return None
    return nearest[is_kept & (is_kept.cumsum(axis=1) <= _NEIGHBORS)].reshape(-1, _NEIGHBORS)


def _by_inverse_distance(
    samples: Samples, cells: Cells, rows: Integers, neighbors: Integers
) -> Floats:
    """With weights of 1 / distance^2. A further time counts only if the nearer have too few."""
    predicted = np.empty(len(rows))
    for batch in batches_of(*neighbors.shape):
        near = neighbors[batch]
        positions = cells.positions[:, rows[batch], None]
        chords, lags = Separation.between(positions, cells.positions.take(near, axis=1))
        longest = np.where(near >= 0, lags, 0)[:, :_FEWEST_IN_TIME].max(axis=1, keepdims=True)
        # The same place at another time takes all the weight.
        distances = np.maximum(samples.domain.distances(chords) / cells.spans[0], 1e-12)
        weights = ((near >= 0) & (lags <= longest)) / distances**2
        predicted[batch] = _divided(np.vecdot(weights, samples.values[near]), weights.sum(axis=1))
    return predicted


def _divided(totals: Floats, weights: np.ndarray) -> Floats:
    return totals / np.where(weights > 0, weights, np.nan)

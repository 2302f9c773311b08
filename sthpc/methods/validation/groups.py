"""Predicting one group of the samples that are left out. A GAM is fitted without the group."""

from contextlib import suppress
from functools import partial

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Booleans, Integers
from sthpc.methods.fitting.choice import CovarianceChoice
from sthpc.methods.kriging.fitted import FittedModel
from sthpc.methods.kriging.folds import LeftOut, predict_unseen
from sthpc.methods.kriging.neighborhood import Neighborhood
from sthpc.methods.kriging.prediction import Flag, Prediction
from sthpc.methods.samples import Samples, Targets
from sthpc.methods.trend.additive import GamTerms
from sthpc.methods.trend.basis import LinearTrend
from sthpc.methods.trend.box_cox import BoxCox
from sthpc.methods.validation.cells import Cells, Separation
from sthpc.methods.validation.neighbors import batches_of
from sthpc.methods.validation.windows import Window, WindowKriging
from sthpc.methods.validation.withholding import Labels, Withholding

_LEAST_SHARE_FOR_A_GAM = 1 / 3


def cases_by_group(withheld: Withholding, groups: int, cells: Cells) -> list[Integers]:
    """A group's buffers lie close together, so that a GAM can lack them all and keep enough."""
    from scipy.spatial import KDTree

    if isinstance(withheld, Labels):
        dealt = withheld.labels[withheld.rows] % groups
        return [np.flatnonzero(dealt == group) for group in range(groups)]
    if groups == 1:
        return [np.arange(len(withheld.rows))]
    centers = cells.scaled(cells.positions[:, withheld.rows])
    if not withheld.lags.any():  # then they hold all times
        centers = centers[:, :3]
    return np.array_split(KDTree(centers, leafsize=1).indices, groups)


def predict_in_windows(
    group: int,
    groups: int,
    withheld: Withholding,
    samples: Samples,
    transform: BoxCox | None,
    terms: GamTerms | None,
    trend: LinearTrend,
    choice: CovarianceChoice,
    window: Window,
    cells: Cells,
) -> LeftOut:
    withheld = withheld.select(cases_by_group(withheld, groups, cells)[group])

    def krige(field: Samples) -> Prediction:
        kriging = WindowKriging(field, cells, choice.trend(trend), choice.with_jitter, window)
        return kriging.leave_out(withheld)

    is_seen = partial(_kept_by_all, withheld, cells)
    return predict_unseen(samples, withheld.rows, transform, terms, is_seen, krige)


def _kept_by_all(withheld: Withholding, cells: Cells) -> Booleans:
    """If that is too few for a GAM, it lacks only the samples that are left out."""
    rows = np.arange(len(cells))
    is_kept = np.ones(len(rows), bool)
    for batch in batches_of(len(withheld.rows), len(rows)):
        some = withheld.select(batch)
        separation = Separation.between(cells.positions[:, some.rows, None], cells.positions)
        is_kept &= some.keeps(rows, separation).all(axis=0)
    return is_kept if is_kept.mean() >= _LEAST_SHARE_FOR_A_GAM else ~np.isin(rows, withheld.rows)


def predict_blocks(
    group: int,
    groups: int,
    withheld: Labels,
    samples: Samples,
    transform: BoxCox | None,
    terms: GamTerms | None,
    trend: LinearTrend,
    choice: CovarianceChoice,
    neighborhood: Neighborhood | None,
) -> LeftOut:
    labels = withheld.labels
    is_member = labels % groups == group
    rows = np.flatnonzero(is_member)

    def krige(field: Samples) -> Prediction:
        out = Prediction.empty(len(rows))
        out.flags[:] = Flag.TREND_NOT_DETERMINED
        for label in np.unique(labels[rows]):
            inside = labels[rows] == label
            block = field.select(rows[inside])
            rest = field.select(labels != label)
            with suppress(InputError):  # the other blocks cannot tell the trend's terms apart
                model = FittedModel.of(
                    rest, None, choice.trend(trend), choice.with_jitter, neighborhood
                )
                kriged = model.predict(Targets(block.places, block.covariates, block.domain)).kriged
                out.estimates[:, inside], out.flags[inside] = kriged
        return out

    return predict_unseen(samples, rows, transform, terms, lambda: ~is_member, krige)

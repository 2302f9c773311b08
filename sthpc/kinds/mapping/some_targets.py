"""A fair choice of the targets that a map predicts, to stand for all of them."""

from dataclasses import replace

import numpy as np

from sthpc.engine.plan import Task, as_task
from sthpc.kinds.mapping.pieces import GridPiece, Piece, PointsPiece
from sthpc.methods.arrays import Floats, some_rows
from sthpc.methods.domain import Domain
from sthpc.methods.samples import Targets

_WANTED = 4000
_SIDE = 256  # of the cells that are read at once


def some_targets(whole: Piece, domain: Domain) -> Task:
    """They are not masked, lack nothing, and come without any observed values."""
    if isinstance(whole, PointsPiece):
        targets = whole.load(domain).targets
        complete = np.flatnonzero(targets.is_complete)
        targets = targets.select(complete[some_rows(len(complete), _WANTED)])
        whole = PointsPiece(targets.places, targets.covariates, observed=None)
    seconds = 0.002
    if isinstance(whole, GridPiece):
        some = [axis[:: -(-len(axis) // _SIDE)] for axis in (whole.x, whole.y)]
        seconds += sum(0.05 + layers.raster.seconds_to_read(*some) for layers in whole.all_layers)
    piece = as_task("some targets", _chosen, whole, domain, seconds=seconds)
    return as_task("targets", _loaded, piece, domain, saved=False, seconds=0)


def _loaded(piece: PointsPiece, domain: Domain) -> Targets:
    return piece.load(domain).targets


def _chosen(whole: Piece, domain: Domain) -> PointsPiece:
    if isinstance(whole, PointsPiece):
        return whole
    for time in whole.times_that_differ():
        places, covariates = _mapped_cells(replace(whole, times=time), domain)
        if len(places):
            break
    times = 1 if whole.times is None else len(whole.times)
    cell, step = np.divmod(some_rows(len(places) * times, _WANTED), times)
    targets = Targets(places[cell], covariates[cell] if whole.covariates else None, domain)
    if whole.times is not None:
        places = np.column_stack([targets.locations, whole.times[step]])
        at_all_times = Targets(places, whole.covariates_at(places), domain)
        if at_all_times.is_complete.any():
            targets = at_all_times.select(at_all_times.is_complete)
    return PointsPiece(targets.places, targets.covariates, None)


def _mapped_cells(grid: GridPiece, domain: Domain) -> tuple[Floats, Floats]:
    """The places and covariates of enough cells, of a grid with one time at most.

    They are read where random rows cross random columns, so each reading covers the whole grid.
    """
    random = np.random.default_rng(0)
    x, y = (
        np.array_split(random.permutation(axis), -(-len(axis) // _SIDE))
        for axis in (grid.x, grid.y)
    )
    places = []
    covariates = []
    for number in random.permutation(len(x) * len(y)):
        row, column = divmod(number, len(x))
        piece = replace(grid, x=np.sort(x[column]), y=np.sort(y[row]))
        loaded = piece.load(domain)
        mapped = loaded.targets.select(loaded.targets.is_complete & ~loaded.masked)
        places.append(mapped.places)
        covariates.append(mapped.places[:, :0] if mapped.covariates is None else mapped.covariates)
        if sum(map(len, places)) >= _WANTED:
            break
    return np.concatenate(places), np.concatenate(covariates)

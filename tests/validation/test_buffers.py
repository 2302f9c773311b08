"""Buffers, blocks and the search beyond them, against brute force."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from sthpc.methods import LocalKriging, Neighborhood
from sthpc.methods.domain import Domain
from sthpc.methods.samples import Samples, Targets
from sthpc.methods.trend.basis import LinearTrend
from sthpc.methods.validation import neighbors
from sthpc.methods.validation.blocks import block_labels, usual_size
from sthpc.methods.validation.cells import Cells
from sthpc.methods.validation.matching import buffers_like, matched_buffers
from sthpc.methods.validation.neighbors import Search
from sthpc.methods.validation.windows import Window, WindowKriging
from sthpc.methods.validation.withholding import Buffers, Labels
from tests.methods.plain_kriging import haversine
from tests.validation.fields import at_stations, covariance_of, on_lines, scattered

IN_TIME = Domain(has_time=True)


def samples_at(places, **domain):
    domain = Domain(has_time=places.shape[1] == 3, **domain)
    return Samples(places, np.zeros(len(places)), domain=domain)


@pytest.mark.parametrize("through_cells", [False, True])
def test_the_nearest_beyond_a_gap_on_a_lattice_with_its_ties(through_cells, monkeypatch):
    monkeypatch.setattr(neighbors, "MOST_WITHOUT_CELLS", 0 if through_cells else 10**6)
    places = np.random.default_rng(0).permutation(np.argwhere(np.ones((50, 45)))).astype(float)
    cells = Cells(samples_at(places))
    rows = np.arange(30)
    distances = cdist(places[rows], places)
    labels = block_labels(samples_at(places), 17)
    radii = np.arange(30.0)[:, None]
    for withheld, is_kept in [
        (Buffers(rows, radii, 0 * radii), (distances >= radii) & (distances > 0)),
        (Labels(rows, labels), labels != labels[rows, None]),
    ]:
        found = Search(cells, 40, chord=25).neighbors(cells.positions[:, rows], withheld)
        for row, near in zip(rows, found, strict=True):
            order = np.argsort(distances[row], kind="stable")
            assert_array_equal(near, order[(is_kept[row] & (distances[row] <= 25))[order]][:40])


def test_in_time_a_buffer_has_the_samples_than_which_none_is_nearer_in_both():
    random = np.random.default_rng(0)
    places, targets = random.uniform(0, 100, (2500, 3)), random.uniform(-20, 120, (10, 3))
    positions = Targets(targets, None, IN_TIME).positions
    buffers = buffers_like(Cells(samples_at(places)), positions, np.arange(10))
    for target, chords, lags in zip(targets, buffers.chords, buffers.lags, strict=True):
        h, u = np.hypot(*(places - target).T[:2]), np.abs(places - target)[:, 2]
        is_corner = ~((h < h[:, None]) & (u < u[:, None])).any(axis=1)
        assert_allclose(np.unique(chords), np.sort(h[is_corner]))
        assert_allclose(np.unique(lags), np.sort(u[is_corner]))


def test_a_forecast_withholds_the_times_about_a_sample_and_a_new_site_the_sites():
    stations = scattered(20)
    cells = Cells(samples_at(at_stations(stations, range(30))))
    targets = Targets(np.array([[*stations[3], 33], [-30, 50, 7]]), None, IN_TIME)
    buffers = buffers_like(cells, targets.positions, np.arange(2))
    assert_allclose(buffers.chords[:, 0], [0, cdist([[-30, 50]], stations).min()])
    assert_allclose(buffers.lags, [[4], [0]])


@pytest.mark.parametrize("layout", ["lines", "clusters", "like the targets"])
def test_the_distances_to_what_is_kept_are_spread_as_the_targets_are(layout):
    clusters = scattered(30, 1).repeat(20, axis=0) + scattered(600, side=4)
    places = {"lines": on_lines(), "clusters": clusters}.get(layout, scattered(600, 2))
    targets = scattered(3000, 3)
    cells = Cells(samples_at(places))
    buffers = matched_buffers(cells, Targets(targets), most=600)
    nearest = Search(cells, 1).neighbors(cells.positions[:, buffers.rows], buffers)
    found = np.hypot(*(places[np.concatenate(list(nearest))] - places[buffers.rows]).T)
    wanted = cdist(targets, places).min(axis=1)
    shares = [0.25, 0.5, 0.75, 0.9]
    assert_allclose(np.quantile(found, shares), np.quantile(wanted, shares), rtol=0.2)


def test_a_buffer_leaves_half_of_the_samples_however_far_the_targets_are():
    cells = Cells(samples_at(scattered(100)))
    buffers = matched_buffers(cells, Targets(scattered(10) + 1e4), most=100)
    kept = Search(cells, 100).neighbors(cells.positions[:, buffers.rows], buffers)
    assert {len(rows) for rows in kept} == {50}


def test_the_usual_blocks_part_a_cluster_that_one_far_sample_dwarfs():
    even = samples_at(scattered(500))
    assert block_labels(even, usual_size(even)).max() + 1 == 25
    lopsided = samples_at(np.vstack([scattered(500), [1e6, 0]]))
    assert np.bincount(block_labels(lopsided, usual_size(lopsided))).max() <= 100


def test_blocks_keep_their_size_toward_the_pole_and_across_the_date_line():
    places = scattered(4000) * [0.6, 0.4] + [150, 40]
    places[:, 0] = (places[:, 0] + 180) % 360 - 180
    labels = block_labels(samples_at(places, sphere=True), 500)
    blocks = [places[labels == label] for label in range(labels.max() + 1)]
    diagonals = [haversine(block[:, None], block).max() for block in blocks]
    assert 550 < np.median(diagonals) < max(diagonals) < 500 * 1.5


@pytest.mark.parametrize("layout", ["crowded", "collinear"])
def test_a_window_gives_all_that_local_kriging_does_where_a_trend_is_hard_to_tell(layout):
    places = np.vstack([scattered(60, side=10), [[1e4, 1e4]]])
    if layout == "collinear":
        places[:60, 1] = 0
    samples = Samples(places, np.random.default_rng(0).normal(size=61))
    targets = np.array([[5.0, 0], [3, 4]])
    expected = LocalKriging(samples, covariance_of(), Neighborhood(20), degree=2).predict(targets)
    trend = LinearTrend(samples.domain, 2)
    windows = WindowKriging(samples, Cells(samples), trend, covariance_of(), Window(20))
    found = windows.predict(targets, None)
    assert_array_equal(found.flags, expected.flags)
    assert_allclose(found.estimates, expected.estimates, rtol=1e-5, atol=1e-8)

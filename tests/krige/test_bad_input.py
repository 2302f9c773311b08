"""Bad input names its cause and the way out, and leaves nothing behind."""

import numpy as np
import pytest

import sthpc
from sthpc.jobfile.reading import apply_assignment
from tests.support import wavy_samples, write_table


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        ("kind=kriging", "no kind 'kriging'. Did you mean 'krige'"),
        ("neighbours.count=5", "neighbours is not a setting. Did you mean 'neighbors'"),
        ("covariance.sill=5", "in space alone, use partial_sill"),
        ("covariance.nuget=5", "Did you mean 'nugget'"),
        ("data.degree=1", r"data.degree is not a setting. It belongs in \[trend\]"),
        ("data.kind=krige", "belongs at the top"),
        ("covariance.model=Sph", "Did you mean 'spherical'"),
        ("covariance.range=-1", "covariance.range should be greater than 0, not -1"),
        ("covariance.range=nan", "covariance.range should be a finite number"),
        ('covariance.range="5"', 'should be a number, not "5"'),
        ("covariance.smoothness=1", "smoothness goes with model = 'matern'"),
        ("covariance.model=stable; covariance.exponent=3", "at most 2"),
        ("covariance.ratio=2", 'above 0 and up to 1, or "fit"'),
        ("covariance.nugget=0; covariance.partial_sill=0", "cannot both be 0"),
        ("covariance.components=[{model='gaussian'}]", "model cannot stand beside components"),
        ("covariance={components=[{modle='x'}]}", r"components\[1\].modle.*Did you mean 'model'"),
        ("neighbors.count=0", 'whole number above 0, or "all"'),
        ("neighbors.count=true", "whole number"),
        ("neighbors=20", "neighbors should be a table with keys such as count"),
        ("neighbors.count=2; trend.degree=1", "Raise neighbors.count"),
        ("trend.mean=1; trend.degree=1", "known mean"),
        ("transform.lambda=0; transform.shift=-4", r"samples.csv, rows \d+.*transform.shift"),
        ("grid.x.step=0", "grid.x: a step of 0 never leads"),
        ("grid.x.step=1e-9", "cells along x; the limit is 10,000,000"),
        ("grid.x.step=2e-5; grid.y.step=2e-5", r"need up to \d+ TB of disk.*step"),
        ("grid.x.step=0.01; grid.y.step=0.1; output.tile=1", "Raise output.tile"),
        ("grid.mask=land", "give that file as raster"),
        ("points.path=a.csv", r"either \[grid\] or \[points\]"),
        ("validate.leave_out=site", "needs data.site"),
        ("data.path=nowhere.csv", "data.path names nowhere.csv, which does not exist"),
        ("data.value=zz", r"samples\.csv.*zz"),
        ("data.crs=EPSG:0", "not a known CRS"),
        ("data.crs=EPSG:4326; covariance.ratio=0.5", "needs projected coordinates"),
        ("data.crs=EPSG:4326; grid.y.stop=100", "past longitude 360 or latitude 90"),
        ("data.value=z; trend.covariates=['z']", "targets need values of z"),
        ("trend.degree=1; trend.covariates=['x']", "x is constant or follows from"),
        ("covariance={}; variogram.cutoff=0.01", "too few to fit.*Change variogram.cutoff"),
    ],
)
def test_bad_settings(assignments, message, job, run):
    for assignment in assignments.split("; "):
        apply_assignment(job, assignment)
    with pytest.raises(sthpc.InputError, match=message):
        run(job)
    assert not run.store.exists()


@pytest.mark.parametrize(
    ("columns", "sections", "message"),
    [
        (wavy_samples(5), {"covariance": {}}, "5 samples are too few"),
        (wavy_samples(9) | {"x": np.arange(9) % 3, "y": 1}, {"covariance": {}}, "3 .* of 9 rows"),
        (wavy_samples(10), {"covariance": {}, "trend": {"degree": 3}}, "through all 10 samples"),
        (wavy_samples(30) | {"y": 1}, {"trend": {"degree": 1}}, "in line"),
        (wavy_samples(30) | {"z": np.nan}, {}, "no row with all of"),
        (wavy_samples(30) | {"z": -3.4e38}, {}, "row 2.*data.missing"),
        (wavy_samples(30) | {"w": 1}, {}, "data.value is missing.*'x', 'y', 'z', 'w'"),
        (wavy_samples(2500), {"neighbors": {"radius": 500}}, "2,500 neighbours; the limit"),
    ],
)
def test_bad_data(columns, sections, message, job, run):
    write_table(job["data"]["path"], **columns)
    with pytest.raises(sthpc.InputError, match=message):
        run(job | sections)
    assert not run.store.exists()


def test_targets_in_other_coordinates_draw_a_warning(job, run):
    job["grid"]["x"] = {"start": 5e5, "stop": 6e5, "step": 1e4}
    assert any("same coordinates" in warning for warning in run(job).warnings)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [("z", -9999, "row 9: -9999 is taken as a measurement"), ("y", 5e5, "row 9: far from all")],
)
def test_a_suspicious_row_is_named(column, value, message, job, run):
    columns = wavy_samples(80)
    columns[column][7] = value
    write_table(job["data"]["path"], **columns)
    assert any(message in warning for warning in run(job | {"covariance": {}}).warnings)

"""Weights from polygons that touch, against the same neighbours written out."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import sthpc

NAMES = list("abcdef")  # two rows of three
ROOK = "ab bc de ef ad be cf"
QUEEN = f"{ROOK} ae bd bf ce"


def fitted(weights):
    panel = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 6)), columns=NAMES)
    job = {"kind": "starima", "data": {"table": panel, "time": "index"}, "model": {"ar": [1]}}
    return sthpc.compute(job | {"weights": weights}).dataset.phi


def test_rook_and_queen(tmp_path):
    squares = [shapely.box(x, y, x + 1, y + 1) for y in (0, 1, 2) for x in (0, 1, 2)][:7]
    districts = gpd.GeoDataFrame({"code": range(7), "name": [*NAMES, "unused"]}, geometry=squares)
    districts[::-1].set_crs(28992).to_file(path := tmp_path / "districts.gpkg")
    for polygons, pairs in [(path, QUEEN), ({"table": districts, "touch": "edge"}, ROOK)]:
        edges = pd.DataFrame(map(list, pairs.split()), columns=["from", "to"])
        assert_allclose(fitted({"polygons": polygons}), fitted({"edges": {"table": edges}}))
    with pytest.raises(sthpc.InputError, match="has no site 'a'"):
        fitted({"polygons": {"table": districts[1:]}})

"""Files of polygons, and jobs that are computed quietly."""

import warnings

import geopandas as gpd

import sthpc


def write_polygons(path, *shapes, crs=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the missing CRS
        gpd.GeoDataFrame(geometry=list(shapes), crs=crs).to_file(path, **options)
    return str(path)


def compute(job):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sthpc.SthpcWarning)
        result = sthpc.compute(job)
    return result.dataset.assign_attrs(result.attrs)

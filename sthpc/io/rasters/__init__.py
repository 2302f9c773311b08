"""Rasters: Zarr and NetCDF."""

"""Rasters: Zarr and NetCDF through xarray, and GeoTIFF and the like through rasterio."""

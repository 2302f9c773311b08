"""The Zarr store, and the records beside it that let a run resume."""

"""Where tasks run: a Dask scheduler and its workers."""

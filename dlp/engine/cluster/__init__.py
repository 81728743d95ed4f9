"""Passes on `dask.distributed`. `session`, `tasks` and `compiling` run on the workers."""

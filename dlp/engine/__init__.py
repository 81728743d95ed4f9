"""Passes over all blocks, on threads or on a cluster. The only package that imports Dask."""

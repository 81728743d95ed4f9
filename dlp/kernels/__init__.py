"""Loops over one block, free of the GIL. No I/O and no Dask."""

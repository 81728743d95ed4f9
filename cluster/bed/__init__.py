"""A cluster on one Linux machine, whose hosts share nothing by accident. See cluster/README.md.

`__main__` reads the command line, and `enclosure` gives the bed namespaces that die with it. In
them `bed` starts `hosts`, with Dask and `s3` on them, and then one command on the driver's host.
That command is the user's, or one of `scenarios`, `recipes` and `model_check`.
"""

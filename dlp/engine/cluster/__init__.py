"""Passes on `dask.distributed`: a task for each shard, and a tree of tasks that add the results.

On the driver: `engine`, over `placement`, `transfers`, `pool`, `connection` and `local`.
On a worker: `tasks`, over `session`; and `local_worker`.
"""

"""Passes on `dask.distributed`: a task for each shard, and a tree of tasks that add the results.

On the driver: `engine`, over `graph`, `placement`, `transfers`, `pool`, `connection`, `roll_call`
and `local`.
On a worker: `tasks`, over `session`; and `local_worker`.
"""

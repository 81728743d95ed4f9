"""Passes on `dask.distributed`: a task for each shard, and a tree of tasks that add the results.

On the driver, start at `engine`. It sends a `graph` for each pass, after `placement` has given
blocks to workers and `transfers` has sent them their data. `pool` keeps the usable workers, by a
`connection` to the scheduler and a `roll_call`. `local` is the cluster that `workers=` starts.

On a worker, `tasks` run within a solve's `session`. `local` runs the program `local_worker`.
"""

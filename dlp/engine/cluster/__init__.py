"""Work on `dask.distributed`: a task for each shard, and a tree of tasks that add the results.

On the driver, start at `engine` for passes, and at `crew` for parts. Both `dispatch` a `graph`.
For a pass, `placement` gives blocks to workers and `transfers` sends them their data. Parts lie in
the `stocks` of a `depot`. A `pool` keeps the usable workers, by a `connection` to the scheduler and
a `roll_call`. `local` is the cluster that `workers=` starts.

On a worker, `tasks` run within a `session` or a `parts_session`, and fetch parts from their
`peers`. `local` runs the program `local_worker`.
"""

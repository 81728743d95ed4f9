"""Passes on `dask.distributed`.

A solve opens a session on each worker with a Dask task. Its passes are not tasks: they travel down
a tree of the workers' own connections, and their sums come back up it. A graph of three empty tasks
costs about 30 ms of CPU, as much as pricing 10^7 nonzeros, and a solve may make many passes.

On the driver: `connect`, `local`, `link`, `crew`, `delivery`, `engine`.
On a worker: `tasks`, `relay`, `session`, `compiling`, `local_worker`.
"""

"""Solve on SLURM jobs. Run it where the jobs can reach it, for it is the scheduler and the driver.

    sh cluster/certificates.sh /shared/keys && . /shared/keys/env
    python cluster/slurm.py /shared/lp.zarr 16

Needs dask-jobqueue. Set the queue, the sizes and the network interface for your site.
"""

import shlex
import sys

import dask
from dask_jobqueue import SLURMCluster
from distributed import Client, Security

import dlp

if __name__ == "__main__":
    store, jobs = sys.argv[1], int(sys.argv[2])
    dask.config.set({"dlp.cluster-wait": "2 hours"})  # while every job is in the queue
    with (
        SLURMCluster(
            cores=16,
            processes=1,  # kernels free the GIL, and one process sends one Hessian
            memory="64GB",
            walltime="04:00:00",
            security=Security(),
            protocol="tls://",
            scheduler_options={"dashboard_address": "127.0.0.1:0"},
            worker_extra_args=["--dashboard-address", "127.0.0.1:0"],
            # State spills, and kernels are compiled, on each node's own disk.
            local_directory="${TMPDIR:-/tmp}",
            job_script_prologue=[
                'export NUMBA_CACHE_DIR="${TMPDIR:-/tmp}/numba-$USER"',
                f"{shlex.quote(sys.executable)} -m dlp compile --quiet",
            ],
        ) as cluster,
        Client(cluster, direct_to_workers=True) as client,
    ):
        cluster.scale(jobs=jobs)  # the solve starts on the first, and takes on the others
        print(dlp.solve(store, client=client, progress=True))

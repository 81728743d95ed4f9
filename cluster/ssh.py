"""Solve on hosts reached by SSH. The first runs the scheduler, and the others a worker each.

    sh cluster/certificates.sh /shared/keys && . /shared/keys/env
    for host in node1 node2; do ssh $host dlp compile --quiet; done  # once for each install
    python cluster/ssh.py /shared/lp.zarr head node1 node2

Needs asyncssh. Python with dlp, the keys and the store must have the same paths on every host.
"""

import sys

from distributed import Client, SSHCluster

import dlp

if __name__ == "__main__":
    store, *hosts = sys.argv[1:]
    # The TLS settings reach the hosts with the rest of Dask's configuration.
    options = {"protocol": "tls", "dashboard_address": "127.0.0.1:0"}
    with (
        SSHCluster(hosts, scheduler_options=options, worker_options=options) as cluster,
        Client(cluster) as client,
    ):
        print(dlp.solve(store, client=client, progress=True))

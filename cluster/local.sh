#!/bin/sh
# Solve on a scheduler and two workers of this machine, over TLS, and stop them again.
#
#     dlp compile  # once for each install, or the workers will in mid-solve
#     sh cluster/local.sh lp.zarr [options of dlp solve]
set -eu
work=$(mktemp -d)
started=
trap 'kill $started 2>/dev/null || true; wait; rm -rf "$work"' EXIT
trap 'exit 130' INT TERM

sh "$(dirname "$0")/certificates.sh" "$work" 2>/dev/null
. "$work/env"
export DASK_TEMPORARY_DIRECTORY="$work" DASK_LOGGING__DISTRIBUTED=error

# Dask serves HTTP even with no dashboard, and on every interface unless it is told otherwise.
loopback="--protocol tls --host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
dask scheduler $loopback --port 0 --scheduler-file "$work/scheduler.json" &
started=$!
dask worker $loopback --scheduler-file "$work/scheduler.json" --nworkers 2 --death-timeout 60 &
started="$! $started"

address=$(python - "$work/scheduler.json" <<'END'
import sys, time
from pathlib import Path
from distributed import Client

for _ in range(600):
    if Path(sys.argv[1]).exists():
        with Client(scheduler_file=sys.argv[1]) as client:
            client.wait_for_workers(2, timeout=60)
            print(client.scheduler.address)
        break
    time.sleep(0.1)
else:
    sys.exit("the scheduler did not start")
END
)
dlp solve "$@" --scheduler "$address"

"""The program that `workers=` starts: one Dask worker, for as long as standard input stays open."""

import asyncio
import logging
import os
import shutil
import sys
import threading

import dask
from distributed import Worker

from dlp.engine.cluster.local import LOOPBACK, QUIET


async def serve(scheduler: str, threads: int, folder: str) -> None:
    worker = Worker(
        scheduler,
        nthreads=threads,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        local_directory=folder,
        memory_limit=0,  # dlp keeps its own, and Dask could only pause a worker that is over it
    )
    lifeline = threading.Thread(target=_end_with_driver, args=(folder,), daemon=True)
    lifeline.start()
    try:
        await worker.start()
        worker.http_server.stop()
        await worker.finished()
    finally:
        lifeline.join(1.0)  # if the scheduler went with the driver, the folder is being removed


def _end_with_driver(folder: str) -> None:
    os.read(sys.stdin.fileno(), 1)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)  # the driver reports errors, and survives lost peers
    dask.config.set(QUIET)
    asyncio.run(serve(sys.argv[1], int(sys.argv[2]), sys.argv[3]))

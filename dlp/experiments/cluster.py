"""A cluster that is kept for several solves, so that none of them pays for starting it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from dlp.engine.memory import default_limit
from dlp.model.options import Options


@contextmanager
def keeping_cluster(options: Options) -> Iterator[Options]:
    """Options to the same effect, whose `client` is a `Connection` if they ask for a cluster."""
    if options.workers is None and options.client is None:
        yield options
        return
    from dlp.engine.cluster.connection import connect

    limit = options.memory_bytes
    if options.workers is not None:
        limit = limit or default_limit() // (1 + options.workers)
    with connect(options) as connection:
        yield replace(options, workers=None, client=connection, memory_limit=limit)

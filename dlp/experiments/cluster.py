"""A cluster that is kept for several solves, so that none of them pays for starting it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from dlp.engine.memory import default_limit
from dlp.options import Options


@contextmanager
def keeping_cluster(options: Options) -> Iterator[Options]:
    """Options to the same effect, whose `client` is an open link if they ask for a cluster."""
    if options.workers is None and options.client is None:
        yield options
        return
    from dlp.engine.cluster.connect import connect

    limit = options.memory_bytes
    if options.workers is not None:
        limit = limit or default_limit() // (1 + options.workers)
    with connect(options) as link:
        yield replace(options, workers=None, client=link, memory_limit=limit)

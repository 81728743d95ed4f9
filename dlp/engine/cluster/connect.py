"""From `workers=` or `client=` to a link, closing afterwards only what dlp opened."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from distributed import Client

from dlp.engine.cluster.link import BRIEF_SECONDS, WAIT_REMEDY, Link, configured_wait
from dlp.engine.cluster.local import local_cluster
from dlp.engine.machine import usable_cores
from dlp.errors import ClusterError, InputError
from dlp.options import Options


@contextmanager
def connect(options: Options) -> Iterator[Link]:
    if isinstance(options.client, Link):  # one that an experiment keeps for several solves
        yield options.client
        return
    patience, client = configured_wait(), options.client
    with ExitStack() as stack:
        if options.workers is not None:
            threads = options.threads or max(1, usable_cores() // options.workers)
            cluster = stack.enter_context(local_cluster(options.workers, threads))
            client = Client(cluster, set_as_default=False, direct_to_workers=True)
            stack.callback(_close, client)
        elif not isinstance(client, Client):
            client = _dial(getattr(client, "scheduler_address", client), patience)
            stack.callback(_close, client)
        if client.asynchronous:
            raise InputError("client is asynchronous; give its scheduler's address instead")
        if client.scheduler is None:
            raise ClusterError("client has been closed; give an open one, or a scheduler's address")
        yield Link(client, patience)


def _dial(address: Any, patience: float) -> Client:
    if not isinstance(address, str) or not address:
        raise InputError(
            f"client is {address!r}; give a distributed.Client, "
            "or a scheduler's address such as 'tcp://host:8786'"
        )
    try:
        return Client(address, set_as_default=False, timeout=patience)
    except OSError as error:
        raise ClusterError(
            f"no scheduler answered at {address} within {patience:g} s; check the address, "
            f"the firewall and the TLS settings; {WAIT_REMEDY}"
        ) from error
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"cannot connect to {address!r}: {error}; give an address such as 'tcp://host:8786', "
            "and for tls:// the certificates in Dask's configuration"
        ) from error


def _close(client: Client) -> None:
    with suppress(OSError):  # a scheduler that is gone cannot say goodbye
        client.close(timeout=BRIEF_SECONDS)

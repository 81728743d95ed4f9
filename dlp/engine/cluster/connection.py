"""From `workers=` or `client=` to a scheduler, which is never waited for without end."""

import asyncio
import time
from collections.abc import Callable, Iterator, Set
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import dask
from dask.utils import key_split, parse_timedelta
from distributed import Client

from dlp.engine.cluster.local import local_cluster
from dlp.engine.machine import usable_cores
from dlp.errors import ClusterError, InputError
from dlp.model.options import Options
from dlp.storage.patience import in_background

Answer = TypeVar("Answer")

WAIT_SETTING, DEFAULT_WAIT = "dlp.cluster-wait", "30s"
"""In Dask's configuration: how long to wait for a silent scheduler, or for any worker at all."""

WAIT_REMEDY = f"to wait longer, set DASK_DLP__CLUSTER_WAIT, or {WAIT_SETTING} in Dask's config"

POLL_SECONDS = 0.25
"""Between two looks at the workers."""

BRIEF_SECONDS = 5.0
"""For requests that may fail, such as saying goodbye, and so must not hold up an error."""

LOSSES = (OSError, CancelledError, asyncio.CancelledError)
"""What Dask raises when a worker or a connection is lost."""


@dataclass(frozen=True)
class WorkerInfo:
    threads: int
    memory_limit: int | None
    dlp_tasks: Set[Any]  # the keys of those that it runs or is to run
    other_tasks: int

    @property
    def busy(self) -> bool:
        return self.other_tasks >= self.threads


class Connection:
    """A client's calls block, some for ever if a host is lost, so they run in the background."""

    exclusive = False
    """Whether tasks must stay off the workers that `workers` does not list."""

    def __init__(self, client: Any, patience: float) -> None:
        self.client = client
        self.patience = patience
        self.address: str = client.scheduler.address

    def workers(self) -> dict[str, WorkerInfo]:
        """Those that take tasks: not one that is paused or retiring."""
        return self.ask(self._list_workers)

    def ask(self, request: Callable[[], Answer]) -> Answer:
        """The answer to a call of the client that only the scheduler has a part in."""
        deadline = time.monotonic() + self.patience
        while (left := deadline - time.monotonic()) > 0:
            if self.client.status in ("closing", "closed"):
                raise ClusterError(
                    f"the connection to the scheduler at {self.address} has been closed; "
                    "start the cluster again, and solve with a new client"
                )
            with suppress(*LOSSES, RuntimeError, AttributeError):  # from a client that is closing
                return in_background(request).result(left)
            time.sleep(POLL_SECONDS)
        raise ClusterError(
            f"the scheduler at {self.address} has not answered for {self.patience:g} s; "
            f"see that it is running and can be reached; {WAIT_REMEDY}"
        )

    def run_briefly(self, *call: Any, workers: list[str]) -> dict[str, Any]:
        """The workers' answers, or none if they do not come soon."""
        asked = in_background(lambda: self.client.run(*call, workers=workers, on_error="ignore"))
        with suppress(Exception, *LOSSES):
            return asked.result(min(self.patience, BRIEF_SECONDS))
        return {}

    def _list_workers(self) -> dict[str, WorkerInfo]:
        listed, tasks = {}, self.client.processing()
        for address, each in self.client.scheduler_info(n_workers=-1)["workers"].items():
            if each["status"] == "running":
                keys = tasks.get(address, ())
                own = {key for key in keys if key_split(key).startswith("dlp-")}
                others = len(keys) - len(own)
                listed[address] = WorkerInfo(each["nthreads"], each["memory_limit"], own, others)
        return listed


@contextmanager
def connect(options: Options) -> Iterator[Connection]:
    """Closes afterwards only what it has opened."""
    if isinstance(options.client, Connection):  # one that an experiment keeps for several solves
        yield options.client
        return
    patience, client = _configured_wait(), options.client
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
        yield Connection(client, patience)


def _configured_wait() -> float:
    setting = dask.config.get(WAIT_SETTING, DEFAULT_WAIT)
    with suppress(ValueError, KeyError, TypeError, AttributeError, IndexError):
        if (seconds := float(parse_timedelta(setting))) > 0:
            return seconds
    raise InputError(f"{WAIT_SETTING} is {setting!r}; give a time such as '90s' or '10 minutes'")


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

"""From `workers=` or `client=` to a scheduler, which is never waited for without end."""

import asyncio
import concurrent.futures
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
from dlp.engine.cluster.roll_call import RollCall
from dlp.engine.machine import usable_cores
from dlp.errors import ClusterError, InputError
from dlp.model.options import Options
from dlp.monitoring.background import POLL_SECONDS, in_background
from dlp.monitoring.deadline import current_deadline, heed

Answer = TypeVar("Answer")

WAIT_SETTING, DEFAULT_WAIT = "dlp.cluster-wait", "30s"
"""In Dask's configuration: how long to wait for a silent scheduler, or for any worker at all."""

WAIT_REMEDY = f"to wait longer, set DASK_DLP__CLUSTER_WAIT, or {WAIT_SETTING} in Dask's config"

LISTING_SECONDS = 0.25
"""How often the driver asks the scheduler for its list of workers."""

ANSWER_SECONDS = 10.0
"""A worker is left out if it takes longer than this to answer. Load alone delays it less."""

HURRIED_SECONDS = 1.0
"""Past the deadline, a wait ends after this much silence, so that a call is back within 2 s."""

GOODBYE_SECONDS = 2.0
"""The longest wait for closing a session or a client. Dask would clear up by itself anyway."""

LOSSES = (OSError, CancelledError, asyncio.CancelledError)
"""What Dask raises when a worker or a connection is lost."""


@dataclass(frozen=True)
class WorkerInfo:
    threads: int
    memory_limit: int | None
    dlp_tasks: Set[Any]  # the keys of those that it runs or is to run
    other_tasks: int
    heartbeat: float = 0.0  # the time of its latest, by the scheduler's clock

    @property
    def busy(self) -> bool:
        return self.other_tasks >= self.threads


class Connection:
    """A scheduler's client. Its calls run in the background, since a lost host can block them for
    ever."""

    exclusive = False
    """Whether tasks must stay off the workers that `workers` does not list."""

    def __init__(self, client: Any, wait_seconds: float) -> None:
        self.client = client
        self.wait_seconds = wait_seconds
        self.address: str = client.scheduler.address
        self.roll_call = RollCall()  # kept here, so that later launches do not wait again
        self.depot: Any = None  # of the parts on the workers, once a crew has been asked for
        self.silent = False  # whether the scheduler has left the latest request unanswered
        self._stopped = False  # whether the deadline has ended a wait

    @property
    def answer_seconds(self) -> float:
        """How long a worker may take to answer: a third of `wait_seconds`, so that others have time
        left to run its shards."""
        if current_deadline().reached:
            return HURRIED_SECONDS
        return max(HURRIED_SECONDS, min(ANSWER_SECONDS, self.wait_seconds / 3))

    @property
    def quiet_seconds(self) -> float:
        """How long a worker or a graph may show no sign of life before the driver checks on it."""
        return self.answer_seconds / 3

    def heed(self, phase: str, silence: float) -> None:
        """Past the deadline, end a wait that has met `silence` seconds of silence.

        After one such stop the allowance is a quarter as long, since the driver then waits again,
        for its best point.
        """
        if silence > (HURRIED_SECONDS / 4 if self._stopped else HURRIED_SECONDS):
            self._stopped |= current_deadline().reached is not None
            heed(phase)

    def workers(self) -> dict[str, WorkerInfo]:
        """The workers that take tasks, and so none that is paused or retiring."""
        return self.ask(self._list_workers)

    def ask(self, request: Callable[[], Answer]) -> Answer:
        """Make a call that involves only the scheduler, and retry it if it is lost."""
        asked, answer = time.monotonic(), None
        while (silence := time.monotonic() - asked) < self.wait_seconds:
            if self.client.status in ("closing", "closed"):
                raise ClusterError(
                    f"the connection to the scheduler at {self.address} has been closed; "
                    "start the cluster again, and solve with a new client"
                )
            answer = answer or in_background(request)
            self.silent = not concurrent.futures.wait([answer], POLL_SECONDS).done
            if not self.silent:
                with suppress(*LOSSES, RuntimeError, AttributeError):  # from a closing client
                    return answer.result()
                answer, self.silent = None, True
                time.sleep(POLL_SECONDS)
            self.heed(f"waiting for the scheduler at {self.address}", silence + POLL_SECONDS)
        raise ClusterError(
            f"the scheduler at {self.address} has not answered for {self.wait_seconds:g} s; "
            f"see that it is running and can be reached; {WAIT_REMEDY}"
        )

    def tell(self, *call: Any, workers: list[str]) -> concurrent.futures.Future[dict[str, Any]]:
        """Start a call on the workers. It does not end while one of them is frozen."""
        return in_background(lambda: self.client.run(*call, workers=workers, on_error="ignore"))

    def _list_workers(self) -> dict[str, WorkerInfo]:
        tasks = self.client.processing()
        described = self.client.scheduler_info(n_workers=-1)["workers"]
        if tasks.keys() - described.keys():
            # Some versions return an attribute that a timer overwrites with five workers.
            raise ConnectionError("the list of workers is incomplete")  # `ask` asks again
        listed = {}
        for address, each in described.items():
            if each["status"] == "running":
                keys = tasks.get(address, ())
                own = {key for key in keys if key_split(key).startswith("dlp-")}
                limits = each["nthreads"], each["memory_limit"]
                listed[address] = WorkerInfo(*limits, own, len(keys) - len(own), each["last_seen"])
        return listed


def await_goodbye(goodbye: concurrent.futures.Future[Any]) -> None:
    """Wait briefly for a closing request, and hardly at all past the deadline. It may fail."""
    until = time.monotonic() + GOODBYE_SECONDS
    while not concurrent.futures.wait([goodbye], POLL_SECONDS).done:
        if current_deadline().reached or time.monotonic() > until:
            return


@contextmanager
def connect(options: Options) -> Iterator[Connection]:
    """Connect as the options say. Afterwards, close only what was opened here."""
    if isinstance(options.client, Connection):  # one that an experiment keeps for several solves
        yield options.client
        return
    wait_seconds, client = _configured_wait(), options.client
    with ExitStack() as stack:
        if options.workers is not None:
            threads = options.threads or max(1, usable_cores() // options.workers)
            cluster = stack.enter_context(local_cluster(options.workers, threads))
            client = Client(cluster, set_as_default=False, direct_to_workers=True)
            stack.callback(_close, client)
        elif not isinstance(client, Client):
            client = _dial(client, wait_seconds)
            stack.callback(_close, client)
        if client.asynchronous:
            raise InputError("client is asynchronous; give its scheduler's address instead")
        if client.scheduler is None:
            raise ClusterError("client has been closed; give an open one, or a scheduler's address")
        connection = Connection(client, wait_seconds)
        stack.callback(lambda: connection.depot and connection.depot.close())
        yield connection


def _configured_wait() -> float:
    setting = dask.config.get(WAIT_SETTING, DEFAULT_WAIT)
    with suppress(ValueError, KeyError, TypeError, AttributeError, IndexError):
        if (seconds := float(parse_timedelta(setting))) > 0:
            return seconds
    raise InputError(f"{WAIT_SETTING} is {setting!r}; give a time such as '90s' or '10 minutes'")


def _dial(target: Any, wait_seconds: float) -> Client:
    """`target` is a scheduler's address, or a cluster, which has its own TLS settings."""
    address = getattr(target, "scheduler_address", target)
    if not isinstance(address, str) or not address:
        raise InputError(
            f"client is {address!r}; give a distributed.Client, "
            "or a scheduler's address such as 'tcp://host:8786'"
        )
    settings = {"security": getattr(target, "security", None), "timeout": wait_seconds}
    try:
        return _connected(lambda: Client(address, set_as_default=False, **settings), wait_seconds)
    except OSError as error:
        raise ClusterError(
            f"no scheduler answered at {address} within {wait_seconds:g} s; check the address, "
            f"the firewall and the TLS settings; {WAIT_REMEDY}"
        ) from error
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"cannot connect to {address!r}: {error}; give an address such as 'tcp://host:8786', "
            "and for tls:// the certificates in Dask's configuration"
        ) from error


def _connected(make: Callable[[], Client], wait_seconds: float) -> Client:
    """Call `make` with a time-out, since Dask's own misses a handshake with a frozen scheduler."""
    began, dialling = time.monotonic(), in_background(make)
    try:
        while not concurrent.futures.wait([dialling], POLL_SECONDS).done:
            if (silence := time.monotonic() - began) > wait_seconds:
                raise TimeoutError
            if silence > HURRIED_SECONDS:
                heed("connecting to the scheduler")
    except BaseException:
        dialling.add_done_callback(lambda late: None if late.exception() else _close(late.result()))
        raise
    return dialling.result()


def _close(client: Client) -> None:
    await_goodbye(in_background(client.close))

"""The workers that a solve uses, and the blocks that each of them has."""

import asyncio
import functools
import itertools
import math
import pkgutil
import time
import uuid
import warnings
from collections.abc import Callable, Set
from dataclasses import dataclass, field
from typing import Any

from dlp.engine.cluster import tasks
from dlp.engine.cluster.link import POLL_SECONDS, WAIT_REMEDY, DisturbanceError, Link
from dlp.engine.cluster.messages import Report, Terms
from dlp.engine.packing import Packed
from dlp.engine.shards import cut_shards
from dlp.errors import ClusterError, DlpWarning, ResourceError, StoreError
from dlp.source import Outline

WORTH_MOVING = 0.125
"""Newcomers wait until they would add this share to the threads: moving blocks costs a replay."""

VERSION = "dlp:__version__"
"""Asked for through the standard library, which answers even where dlp is old or missing."""


@dataclass
class Member:
    address: str
    threads: int
    lease: Any  # the future whose life is the session's
    attendance: Any  # the future that shows the worker as busy
    shards: list[range] = field(default_factory=list)  # one for each thread, perhaps empty
    delivered: dict[int, set[int]] = field(default_factory=dict)  # blocks, by the value's key

    @property
    def session(self) -> str:
        return self.lease.key

    @property
    def share(self) -> range:
        return range(self.shards[0].start, self.shards[-1].stop)


class Crew:
    """Members hold consecutive runs of blocks, which move only when members come or go."""

    def __init__(self, link: Link, outline: Outline, terms: Terms) -> None:
        self.members: list[Member] = []
        self._link = link
        self._extents = outline.extents
        self._terms = Packed.of(terms)
        self._refused: set[str] = set()
        self._dealt_to: list[str] = []
        self._mustered = -math.inf

    def muster(self, now: bool = False) -> bool:
        """Take note of who has come and gone, if it is time to. Returns whether blocks moved."""
        if not now and time.monotonic() < self._mustered + POLL_SECONDS:
            return False
        self._mustered = -math.inf  # should this break off, it must be done again
        present = self._wait_for_workers()
        self.dismiss({member.session for member in self.members if member.address not in present})
        newcomers = sorted(present.keys() - {member.address for member in self.members})
        threads = sum(member.threads for member in self.members)
        gain = min(sum(present[address] for address in newcomers), len(self._extents) - threads)
        if gain > 0 and (gain >= WORTH_MOVING * threads or self._sessions() != self._dealt_to):
            self._enlist(newcomers)
        if not self.members:
            raise DisturbanceError("no worker that is left can join the solve")
        moved = self._sessions() != self._dealt_to
        if moved:
            self._deal()
        self._mustered = time.monotonic()
        return moved

    def dismiss(self, sessions: Set[str]) -> None:
        for member in self.members:
            if member.session in sessions:
                member.lease.release()
                member.attendance.release()
        self.members = [member for member in self.members if member.session not in sessions]

    def close(self) -> None:
        if self.members and self._link.client.status == "running":
            self._link.tell(self._leave)
        self.dismiss(set(self._sessions()))

    def _sessions(self) -> list[str]:
        return [member.session for member in self.members]

    async def _leave(self) -> None:
        """The leases would do it too, but not before the solve has returned."""
        client = self._link.client
        present = await client.scheduler.ncores()
        addresses = [member.address for member in self.members if member.address in present]
        await client.run(tasks.leave, self._sessions(), workers=addresses, on_error="ignore")

    def _wait_for_workers(self) -> dict[str, int]:
        deadline = time.monotonic() + self._link.patience
        while True:
            workers = self._link.workers()
            if usable := {key: workers[key] for key in workers.keys() - self._refused}:
                return usable
            if time.monotonic() >= deadline:
                raise ClusterError(
                    f"the scheduler at {self._link.address} has had no usable worker for "
                    f"{self._link.patience:g} s; start some, or see in their logs why they "
                    f"ended or paused; {WAIT_REMEDY}"
                )
            time.sleep(POLL_SECONDS)

    def _enlist(self, addresses: list[str]) -> None:
        """Before the first pass, an unfit worker is an error. Later it is only left out."""
        client, leases = self._link.client, {}

        async def enlist(address: str) -> Report:
            if fault := await _version_fault(client, address):
                return Report(error=fault)
            name = f"dlp-session-{uuid.uuid4().hex}"
            leases[address] = _submit(client, address, name, tasks.join, name, self._terms)
            return await leases[address]

        async def enlist_all() -> list[Report]:
            if not self._dealt_to:
                await _check_scheduler(client)
            return await asyncio.gather(*map(enlist, addresses))

        try:
            reports = self._link.follow(enlist_all, set(addresses))
            for address, report in zip(addresses, reports, strict=True):
                if not report.failed:
                    lease = leases.pop(address)
                    key = lease.key.replace("session", "solve")
                    attendance = _submit(client, address, key, tasks.attend, lease.key)
                    self.members.append(Member(address, report.open(), lease, attendance))
            for address, report in zip(addresses, reports, strict=True):
                if report.error is not None:
                    self._refuse(address, _explained(report.error, address))
        finally:
            for lease in list(leases.values()):
                lease.release()

    def _refuse(self, address: str, fault: Exception) -> None:
        if not self._dealt_to:
            raise fault
        self._refused.add(address)
        warnings.warn(f"solving without a new worker: {fault}", DlpWarning, stacklevel=1)

    def _deal(self) -> None:
        shards = iter(cut_shards(self._extents, sum(member.threads for member in self.members)))
        for member in self.members:
            member.shards = list(itertools.islice(shards, member.threads))
            for blocks in member.delivered.values():
                blocks.intersection_update(member.share)
        self._dealt_to = self._sessions()


def _submit(client: Any, address: str, key: str, task: Callable[..., Any], *args: Any) -> Any:
    # Bound here, because Dask would replace a session's name by the result of the task so named.
    return client.submit(functools.partial(task, *args), key=key, workers=[address])


async def _version_fault(client: Any, address: str) -> ClusterError | None:
    answers = await client.run(pkgutil.resolve_name, VERSION, workers=[address], on_error="return")
    version = answers[address]
    if isinstance(version, OSError):
        raise version
    return _mismatch(f"the worker at {address}", version)


async def _check_scheduler(client: Any) -> None:
    """A scheduler unpickles each task, so it needs dlp too."""
    try:
        version = await client.run_on_scheduler(pkgutil.resolve_name, VERSION)
    except (ImportError, AttributeError) as error:
        version = error
    if fault := _mismatch("the scheduler", version):
        raise fault


def _mismatch(who: str, version: object) -> ClusterError | None:
    if version == (ours := pkgutil.resolve_name(VERSION)):
        return None
    found = f"has dlp {version}" if isinstance(version, str) else f"cannot import dlp ({version})"
    return ClusterError(
        f"{who} {found}, but this process has dlp {ours}; install the same version everywhere"
    )


def _explained(error: Exception, address: str) -> Exception:
    if isinstance(error, StoreError):
        return ClusterError(
            f"the worker at {address} does not see the same store ({error}); "
            "put it on a shared file system, or in an object store"
        )
    if isinstance(error, ResourceError):
        return ResourceError(f"on the worker at {address}, {error}")
    return error

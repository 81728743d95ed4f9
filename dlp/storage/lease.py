"""A lock made of plain files, for object stores and for file systems that cannot lock.

A writer puts a file of its own in the store, and then lists the store. It has the lock if it sees
no other writer's file. Of two that try at once, at least one sees the other, provided that a
listing shows every finished write. Nothing releases a dead writer's lock, so it is a lease, which
its holder renews.
"""

import json
import os
import re
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from dlp.errors import StoreError
from dlp.storage.files import Files, turns
from dlp.storage.patience import PatientPool, impatiently

LEASE_SECONDS = 20.0
"""A lease that is not renewed for this long has lapsed. It outlasts a request's time-out."""

RENEWALS = 5
"""In that time. So a request that is sent under a lease has most of it left in which to arrive."""

CLOCK_SKEW_SECONDS = 300.0
"""A lease that is this old by its holder's clock has lapsed, without being watched first."""

LEASE = re.compile(r"lease-[0-9a-f]{12}")

_in_use: set[str] = set()
"""This process's leases. Any other that bears its number was left behind in an outage."""


@contextmanager
def leased(files: Files) -> Iterator[Files]:
    """Exclude other writers. Yields the same files, which refuse all work if the lease lapses."""
    lease = _Lease(files)
    done = threading.Event()

    def keep() -> None:
        with suppress(StoreError):  # the holder finds out at its next request
            while not done.wait(LEASE_SECONDS / RENEWALS):
                lease.confirm()

    _in_use.add(lease.name)
    try:
        lease.take()
        with PatientPool(1, "dlp-lease") as keeper:
            try:
                keeper.submit(keep)
                yield files.guarded(lease.confirm)
            finally:
                done.set()
    finally:
        _in_use.discard(lease.name)
        with suppress(StoreError), impatiently():
            files.remove_file(lease.name)


class _Lease:
    def __init__(self, files: Files) -> None:
        self.name = f"lease-{secrets.token_hex(6)}"
        self._files = files
        self._renewed = 0.0
        self._first_seen: dict[tuple[str, bytes], float] = {}

    def take(self) -> None:
        for _ in turns(self._files.location):
            self._renewed = self._write()
            rivals = set(filter(LEASE.fullmatch, self._files.names() or ())) - {self.name}
            if not any(map(self._stands, rivals)) and self._age < LEASE_SECONDS / 2:
                return
            self._files.remove_file(self.name)

    def confirm(self) -> None:
        """Renew the lease if that is due, and fail if another writer may have taken it."""
        if LEASE_SECONDS / RENEWALS <= self._age < LEASE_SECONDS:
            renewed = self._write()
            if self._age < LEASE_SECONDS:
                self._renewed = renewed
        if self._age >= LEASE_SECONDS:
            raise StoreError(
                f"the lock on {self._files.location} could not be renewed for {LEASE_SECONDS:g} s, "
                "so another writer may have it; check the connection, and write again"
            )

    @property
    def _age(self) -> float:
        return time.monotonic() - self._renewed

    def _write(self) -> float:
        began = time.monotonic()
        holder = {"machine": _machine(), "process": os.getpid(), "time": time.time()}
        self._files.write(self.name, json.dumps(holder).encode())
        return began

    def _stands(self, name: str) -> bool:
        """Whether a rival's lease holds. One that does not is removed."""
        if (contents := self._files.read(name)) is None:
            return False
        now = time.monotonic()
        watched = now - self._first_seen.setdefault((name, contents), now)
        if watched < LEASE_SECONDS and not _is_abandoned(name, contents):
            return True
        self._files.remove_file(name)
        return False


def _is_abandoned(name: str, contents: bytes) -> bool:
    with suppress(ValueError, KeyError, TypeError):  # a local file may be half written
        holder = json.loads(contents)
        if holder["machine"] != _machine():
            return time.time() - holder["time"] > CLOCK_SKEW_SECONDS
        process = holder["process"]
        return name not in _in_use if process == os.getpid() else not psutil.pid_exists(process)
    return False


def _machine() -> str:
    """The same for two processes only if a process number means the same to both."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()

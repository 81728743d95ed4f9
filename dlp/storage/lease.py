"""A lock made of plain files, which holds between hosts wherever a store lives.

A writer puts a file of its own in the store, and then lists the store. It has the lock if it sees
no other writer's file. Of two that try at once, at least one sees the other, provided that a
listing shows every finished write. Nothing releases a dead writer's lock, so it is a lease, which
its holder renews.
"""

import json
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from dlp.errors import StoreError
from dlp.monitoring.background import DeadlinePool
from dlp.monitoring.deadline import impatiently
from dlp.storage.files import Files, is_disk_full, turns
from dlp.support.owner import ABANDONED_SECONDS, Owner, has_ended

LEASE_SECONDS = 20.0
"""A lease that is not renewed for this long has lapsed. It outlasts a request's time-out."""

RENEWALS = 5
"""A lease is renewed this often within `LEASE_SECONDS`, so a request that is sent under it has most
of that time in which to arrive."""

LEASE = re.compile(r"lease-[0-9a-f]{12}")


@contextmanager
def leased(files: Files, under_lock: bool = False) -> Iterator[Files]:
    """Exclude other writers. Yields the same files, which refuse all work if the lease lapses.

    A holder that is `under_lock` as well may be suspended for long: its lease lapses only if
    a rival has removed it, which none that sees the lock does.
    """
    lease = _Lease(files, under_lock)
    done = threading.Event()

    def keep() -> None:
        with suppress(StoreError):  # the holder finds out at its next request
            while not done.wait(LEASE_SECONDS / RENEWALS):
                lease.confirm()

    try:
        lease.take()
        with DeadlinePool(1, "dlp-lease") as keeper:
            try:
                keeper.submit(keep)
                yield files.guarded(lease.confirm)
            finally:
                done.set()
    finally:
        lease.owner.resign()
        with suppress(StoreError), impatiently():
            files.remove_file(lease.name)


class _Lease:
    def __init__(self, files: Files, under_lock: bool) -> None:
        self.owner = Owner()
        self.name = f"lease-{self.owner.token}"
        self._files, self._under_lock = files, under_lock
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
        if self._age >= LEASE_SECONDS and self._under_lock and self._files.exists(self.name):
            self._renewed = self._write()
        elif self._age >= LEASE_SECONDS:
            raise StoreError(
                f"the lock on {self._files.location} could not be renewed for {LEASE_SECONDS:g} s, "
                "so another writer may have it; check the connection, and write again"
            )

    @property
    def _age(self) -> float:
        return time.monotonic() - self._renewed

    def _write(self) -> float:
        began = time.monotonic()
        try:
            self._files.write(self.name, self.owner.signature())
        except StoreError as error:  # on a full disk, the lock must do for making room
            if not (self._under_lock and is_disk_full(error.__cause__)):
                raise
        return began

    def _stands(self, name: str) -> bool:
        """Whether a rival's lease holds. One that does not is removed."""
        if (contents := self._files.read(name)) is None:
            return False
        now = time.monotonic()
        watched = now - self._first_seen.setdefault((name, contents), now)
        if watched < LEASE_SECONDS and not _is_abandoned(contents):
            return True
        self._files.remove_file(name)
        return False


def _is_abandoned(signature: bytes) -> bool:
    """Whether a lease has plainly lapsed, without being watched first."""
    with suppress(ValueError, KeyError, TypeError):  # a local file may be half written
        if time.time() - json.loads(signature)["time"] > ABANDONED_SECONDS:
            return True
    return has_ended(signature)

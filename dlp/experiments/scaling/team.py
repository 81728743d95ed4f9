"""A chosen number of a cluster's workers."""

import time

from dlp.engine.cluster.connection import POLL_SECONDS, WAIT_REMEDY, Connection, WorkerInfo
from dlp.engine.profile import peak_rss
from dlp.errors import ClusterError
from dlp.experiments.scaling.peak import forget_peak


class Team(Connection):
    """A connection that shows a solve only some of the workers. The others are left alone."""

    exclusive = True

    def __init__(self, connection: Connection, size: int | None) -> None:
        """Waits for `size` workers. None takes all that are there, once there is one."""
        super().__init__(connection.client, connection.patience)
        deadline = time.monotonic() + self.patience
        while len(present := connection.workers()) < (size or 1):
            if time.monotonic() >= deadline:
                raise ClusterError(
                    f"the scheduler at {self.address} has {len(present)} workers after "
                    f"{self.patience:g} s, and the experiment needs {size or 1}; {WAIT_REMEDY}"
                )
            time.sleep(POLL_SECONDS)
        self.members = {address: present[address].threads for address in sorted(present)[:size]}

    def workers(self) -> dict[str, WorkerInfo]:
        present = super().workers()
        if lost := self.members.keys() - present.keys():
            raise ClusterError(
                f"the worker at {min(lost)} died, paused or left, which spoils the measurement; "
                "see its log, and if it ran out of memory, lower memory_limit"
            )
        return {address: present[address] for address in self.members}

    def forget_peaks(self) -> bool:
        return all(self.client.run(forget_peak, workers=list(self.members)).values())

    def peak(self) -> int:
        return max(self.client.run(peak_rss, workers=list(self.members)).values())

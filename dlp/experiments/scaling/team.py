"""A chosen number of a cluster's workers."""

import time

from dlp.engine.cluster.link import POLL_SECONDS, WAIT_REMEDY, Link
from dlp.engine.profile import peak_rss
from dlp.errors import ClusterError
from dlp.experiments.scaling.peak import forget_peak


class Team(Link):
    """A link that shows a solve only some of the workers. The others are left alone."""

    def __init__(self, link: Link, size: int | None) -> None:
        """Waits for `size` workers. None takes all that are there, once there is one."""
        super().__init__(link.client, link.patience)
        deadline = time.monotonic() + link.patience
        while len(present := link.workers()) < (size or 1):
            if time.monotonic() >= deadline:
                raise ClusterError(
                    f"the scheduler at {link.address} has {len(present)} workers after "
                    f"{link.patience:g} s, and the experiment needs {size or 1}; {WAIT_REMEDY}"
                )
            time.sleep(POLL_SECONDS)
        self.members = dict(sorted(present.items())[:size])

    def workers(self) -> dict[str, int]:
        if lost := self.members.keys() - super().workers().keys():
            raise ClusterError(
                f"the worker at {min(lost)} died, paused or left, which spoils the measurement; "
                "see its log, and if it ran out of memory, lower memory_limit"
            )
        return self.members

    def forget_peaks(self) -> bool:
        return all(self.client.run(forget_peak, workers=list(self.members)).values())

    def peak(self) -> int:
        return max(self.client.run(peak_rss, workers=list(self.members)).values())

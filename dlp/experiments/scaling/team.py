"""A chosen number of a cluster's workers."""

import gc
import time
from collections.abc import Callable
from concurrent.futures import wait

from dlp.engine.cluster.connection import WAIT_REMEDY, Answer, Connection, WorkerInfo
from dlp.engine.process import return_memory
from dlp.engine.profile import peak_rss
from dlp.errors import ClusterError
from dlp.monitoring.background import POLL_SECONDS, in_background
from dlp.monitoring.deadline import heed


class Team(Connection):
    """A connection that shows a solve only some of the workers. The others are left alone."""

    exclusive = True

    def __init__(self, connection: Connection, size: int | None) -> None:
        """Waits for `size` workers. None takes all that are there, once there is one."""
        super().__init__(connection.client, connection.wait_seconds)
        deadline = time.monotonic() + self.wait_seconds
        while len(present := connection.workers()) < (size or 1):
            if time.monotonic() >= deadline:
                raise ClusterError(
                    f"the scheduler at {self.address} has {len(present)} workers after "
                    f"{self.wait_seconds:g} s, and the experiment needs {size or 1}; {WAIT_REMEDY}"
                )
            heed("waiting for workers")
            time.sleep(POLL_SECONDS)
        self.members = {address: present[address].threads for address in sorted(present)[:size]}

    def workers(self) -> dict[str, WorkerInfo]:
        present = super().workers()
        if lost := self.members.keys() - (present.keys() - self.roll_call.left_out):
            raise ClusterError(
                f"the worker at {min(lost)} died, paused, left or does not answer, which spoils "
                "the measurement; see its log, and if it ran out of memory, lower memory_limit"
            )
        return {address: present[address] for address in self.members}

    def close(self) -> None:
        """Free what is kept on the workers. The client stays open."""
        if self.depot is not None:
            self.depot.close()

    def forget_peaks(self) -> bool:
        return all(self._on_each(forget_peak))

    def peak(self) -> int:
        return max(self._on_each(peak_rss))

    def cpu_seconds(self) -> tuple[float, float]:
        """So far, of the scheduler's thread, and of the members together."""
        scheduler = self.ask(lambda: self.client.run_on_scheduler(_thread_seconds))
        return scheduler, sum(self._on_each(_process_seconds))

    def _on_each(self, function: Callable[[], Answer]) -> list[Answer]:
        answers = in_background(lambda: self.client.run(function, workers=list(self.members)))
        began = time.monotonic()
        while not wait([answers], POLL_SECONDS).done:
            self.heed("waiting for workers", silence := time.monotonic() - began)
            if silence > self.wait_seconds:
                raise ClusterError(
                    f"not all workers have answered within {self.wait_seconds:g} s, which spoils "
                    f"the measurement; see their logs; {WAIT_REMEDY}"
                )
        return list(answers.result().values())


def _thread_seconds() -> float:
    return time.thread_time()  # Dask would read the signature of that, which has none


def _process_seconds() -> float:
    return time.process_time()


def forget_peak() -> bool:
    """Reset the recorded peak to what is resident now. Returns False if the system cannot."""
    gc.collect()
    return_memory()
    try:
        with open("/proc/self/clear_refs", "w") as control:
            control.write("5")  # see proc(5): this value touches nothing but the peak
    except OSError:
        return False
    return True

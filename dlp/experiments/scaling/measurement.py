"""What is recorded of one solve: a line of the CSV file."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Measurement:
    rows: int
    cols: int
    density: float
    blocks: int
    nonzeros: int
    lp_bytes: int
    workers: int  # 0 without a cluster
    threads: int  # that can run shards, over all processes
    method: str
    screening: bool
    status: str
    objective_error: float  # relative to the planted optimum
    iterations: int
    passes: int
    factorisations: int
    seconds: float
    reading: float
    kernels: float
    communication: float
    factorisation: float
    other: float
    bytes_read: int
    bytes_to_workers: int
    bytes_to_driver: int
    driver_peak_bytes: int
    worker_peak_bytes: int | None  # None without workers, or if the peak may be of earlier work


def typical(repeats: Sequence[Measurement]) -> Measurement:
    """The run of median time. Unlike the medians of the parts, its parts add up."""
    return sorted(repeats, key=lambda run: run.seconds)[(len(repeats) - 1) // 2]

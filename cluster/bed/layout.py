"""What a bed is to consist of, and the names by which its hosts know one another."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]

SCHEDULER = "tcp://scheduler:8786"
S3_PORT = 9000
BUCKET = "s3://bed"

SCRATCH = "/scratch"
"""Every host's TMPDIR. The path is the same on all, and the folder is not."""

HOME = "/scratch/home"
SHARED = "/shared"

CONTROL = "/run/bed/control"
"""The socket at which a program on the driver's host reaches the `Bed`."""

MOST_WORKERS = 200
"""The subnet has 254 addresses."""


@dataclass(frozen=True)
class Layout:
    workers: int = 3
    threads: int = 1  # of each worker
    memory_limit: int = 4 * 10**9  # of each worker
    link_rate: int | None = None  # bytes a second into each worker
    s3_latency: float = 0.0  # seconds that each request waits
    shared: Sequence[str] = ()  # folders of this machine that every host may write to
    bare: bool = False  # neither Dask nor S3 is started, and the hosts have the folder SHARED
    python: str = sys.executable

    @property
    def worker_names(self) -> list[str]:
        return [f"worker{number}" for number in range(1, self.workers + 1)]

    @property
    def needed_paths(self) -> list[Path]:
        """What the hosts must see of this machine: dlp, Python and the working folder."""
        paths = ROOT, Path.cwd(), self.python, sys.prefix, sys.base_prefix
        return [Path(path).resolve() for path in paths]

    @property
    def addresses(self) -> dict[str, str]:
        """By name. The subnet is reserved for examples, and exists only in the bed's namespaces."""
        names = ["driver", "scheduler", "s3", *self.worker_names]
        return {name: f"192.0.2.{number}" for number, name in enumerate(names, 1)}

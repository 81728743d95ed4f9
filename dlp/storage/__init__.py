"""Problems and solutions in Zarr, on disk or at a URL. storage/README.md specifies the format."""

from dlp.storage.builder import write_store
from dlp.storage.draft import check_target
from dlp.storage.location import StorageOptions, StorePath
from dlp.storage.manifest import kind_of
from dlp.storage.solution import JSON, Solution, open_solution, write_solution
from dlp.storage.store import Store, open_store
from dlp.storage.writer import Writer

__all__ = [
    "JSON",
    "Solution",
    "StorageOptions",
    "Store",
    "StorePath",
    "Writer",
    "check_target",
    "kind_of",
    "open_solution",
    "open_store",
    "write_solution",
    "write_store",
]

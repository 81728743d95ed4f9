"""Problems, solutions and checkpoints, on disk or at a URL, as storage/README.md specifies."""

from dlp.storage.builder import write_store
from dlp.storage.checkpoint import Checkpoint, Receipt, Save, TakenOverError
from dlp.storage.draft import check_target
from dlp.storage.location import StorageOptions, StorePath, location_of
from dlp.storage.manifest import DamageError, kind_of
from dlp.storage.solution import JSON, Solution, open_solution, solution_digest, write_solution
from dlp.storage.store import RowStore, Store, open_store
from dlp.storage.writer import Writer

__all__ = [
    "JSON",
    "Checkpoint",
    "DamageError",
    "Receipt",
    "RowStore",
    "Save",
    "Solution",
    "StorageOptions",
    "Store",
    "StorePath",
    "TakenOverError",
    "Writer",
    "check_target",
    "kind_of",
    "location_of",
    "open_solution",
    "open_store",
    "solution_digest",
    "write_solution",
    "write_store",
]

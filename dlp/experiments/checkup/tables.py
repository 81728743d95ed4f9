"""The file by which a check tells whether workers see a table. It needs the extra `tables`."""

from dlp.allocation.tables.download import Download
from dlp.allocation.tables.folders import table_keys
from dlp.allocation.tables.sources import Copies, Local, Original
from dlp.allocation.tables.table import Reading
from dlp.errors import InputError
from dlp.storage import StorageOptions


def first_file(table: str, storage_options: StorageOptions) -> Original | None:
    """None if its files cannot be read where they lie."""
    place, copies = table.removeprefix("file://"), Copies(Reading(storage_options=storage_options))
    source = Download(place, copies) if "://" in place else Local(place)
    if not (keys := table_keys(source)):
        raise InputError(f"{source.name} holds no table")
    files = source.originals(keys[:1])
    return files[0] if files else None

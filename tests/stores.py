"""Comparing stores byte for byte, and workers that have disks of their own."""

import json
import re

from dlp.storage.local import LocalFiles
from dlp.storage.location import locate


def contents(path, options=None):
    """Every file of a store, but for the random name of its folder and what depends on that."""
    files = locate(path, options)
    if files.remote:
        keys = files.list_files()
    else:
        keys = [each.relative_to(path).as_posix() for each in path.rglob("*") if each.is_file()]
    found = {re.sub("^data-[0-9a-f]{12}", "data", key): files.read(key) for key in keys}
    assert len(found) == len(keys)
    manifest = json.loads(found["zarr.json"])["attributes"]["dlp"]
    varying = {"folder", "checksum", "summary"}
    return found | {"zarr.json": {key: manifest[key] for key in manifest.keys() - varying}}


def hide_from_workers(monkeypatch, folder):
    """A pickle of any store in this folder leads to another place, as on a host's own disk."""

    def reduce(files):
        return LocalFiles, (files.location.replace(str(folder), f"{folder}-of-a-worker"),)

    monkeypatch.setattr(LocalFiles, "__reduce__", reduce)

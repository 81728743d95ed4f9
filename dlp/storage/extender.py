"""Adding blocks to a problem's store, so that readers see all of them or none.

The blocks go into a group with a random name, beside the old ones, which are never touched.
Replacing the manifest commits them.
"""

import re
import secrets
from contextlib import suppress

from dlp.errors import StoreError
from dlp.storage import manifest as manifests
from dlp.storage.builder import BlockWriter
from dlp.storage.files import join_key
from dlp.storage.layout import BY_ROWS, layout_of
from dlp.storage.location import StorageOptions, StorePath, locate
from dlp.storage.nodes import METADATA, group_document
from dlp.storage.store import parse_contents

_GROUP = re.compile(r"added-[0-9a-f]{12}")


class StoreExtender(BlockWriter):
    """Of two extenders of one store, the one begun later prevails."""

    def __init__(self, path: StorePath, storage_options: StorageOptions) -> None:
        files = locate(path, storage_options)
        self._old = manifests.read_manifest(files, "problem")
        if layout_of(self._old) == BY_ROWS:
            raise StoreError(
                f"{files.location} holds a tall LP, stored by rows, so columns cannot be appended "
                "to it; write it again with them, or with dlp.Writer, which stores by columns"
            )
        contents = parse_contents(files, self._old)
        self.outline = contents.outline
        self.named = any(block.names is not None for block in contents.blocks)
        self._name = f"added-{secrets.token_hex(6)}"
        super().__init__(files, self._old["folder"], self._name)
        self._key = join_key(self._folder, self._name)
        self._remove_abandoned_groups()
        files.write(f"{self._key}/{METADATA}", group_document())

    def commit(self) -> None:
        if not self._entries:
            return
        files = self._files
        files.flush(self._key)
        unchanged = manifests.find_manifest(files) == self._old
        if not (unchanged and files.exists(f"{self._key}/{METADATA}")):
            raise StoreError(
                f"{files.location} was changed by another writer while columns were being "
                "appended; append them again, one writer at a time"
            )
        blocks = [*self._old["blocks"], *self._entries]
        contents = {**self._old, "cols": blocks[-1]["stop"], "blocks": blocks}
        del contents["checksum"]
        manifests.write_manifest(files, "problem", self._folder, contents)

    def discard(self) -> None:
        # The manifest decides, because a commit may take effect and yet be reported as failed.
        with suppress(StoreError):  # the error that led here matters more
            if self._name not in self._groups_in_use():
                self._files.remove(self._key)

    def _groups_in_use(self) -> set[str]:
        blocks = manifests.read_manifest(self._files, "problem")["blocks"]
        arrays = (field for block in blocks for field in block.values() if isinstance(field, dict))
        return {array["path"].partition("/")[0] for array in arrays if "path" in array}

    def _remove_abandoned_groups(self) -> None:
        folder = self._files.within(self._folder)
        for name in set(filter(_GROUP.fullmatch, folder.names() or ())) - self._groups_in_use():
            folder.remove(f"{name}/{METADATA}")  # a live extender looks for this
            folder.remove(name)

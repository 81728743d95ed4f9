"""Adding blocks to a problem's store, so that readers see all of them or none.

The blocks are a draft in a group beside the old ones, which are never touched.
"""

from dlp.errors import StoreError
from dlp.storage import manifest as manifests
from dlp.storage.builder import BlockWriter
from dlp.storage.draft import Draft
from dlp.storage.files import join_key
from dlp.storage.layout import BY_ROWS, layout_of, with_blocks
from dlp.storage.leftovers import new_addition
from dlp.storage.location import StorageOptions, StorePath, locate
from dlp.storage.store import parse_contents


class StoreExtender(BlockWriter):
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
        folder, group = self._old["folder"], new_addition()
        super().__init__(Draft(files, "problem", self._old, join_key(folder, group)), folder, group)

    def commit(self) -> None:
        if not self._entries:
            return
        contents = with_blocks(self._old, [*self._old["blocks"], *self._entries])
        del contents["checksum"]
        self._draft.commit(contents)

"""Checkpoints: two saves that take turns, so that one is whole while the other is written."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace

import numpy as np

from dlp.errors import StoreError
from dlp.storage import manifest as manifests
from dlp.storage.arrays import FLOAT_TYPES, Mismatch, parse_array, write_array
from dlp.storage.draft import inspect_target
from dlp.storage.files import Files
from dlp.storage.location import StorageOptions, StorePath, locate
from dlp.storage.manifest import DamageError, Manifest, encode_float, parse_count
from dlp.storage.nodes import METADATA, group_document
from dlp.storage.solution import Solution, parse_solution, solution_fields, solution_vectors
from dlp.storage.vectors import parse_vector, write_vector
from dlp.vector import PIECE, LongVector, SparseVector

SLOTS = ("save-0", "save-1")
RECEIPT = "output"


@dataclass(frozen=True)
class Save:
    """A point to go on from. The solution's fingerprint says of which problem."""

    sequence: int  # rises by one with each save
    solution: Solution
    method: str | None
    penalty: float | None


@dataclass(frozen=True)
class Receipt:
    """What a solve wrote as its output, by which a later run knows that output for its own."""

    problem: str
    tol: float
    status: str
    digest: str
    vertex: bool = False  # whether the output is a basic solution


class Checkpoint:
    """A place that holds a checkpoint or nothing yet. The first write marks it as one."""

    def __init__(self, path: StorePath, storage_options: StorageOptions = None) -> None:
        self._files = locate(path, storage_options)
        self.location = self._files.location
        inspect_target(self._files, "checkpoint", overwrite=True)

    def check_writable(self) -> None:
        self._files.check_writable()

    def saves(self) -> Iterator[Save]:
        """The saves, latest first, but for those found torn. A long x is verified as it is read."""
        found = ((slot, self._manifest(slot)) for slot in SLOTS)
        intact = [(slot, manifest) for slot, manifest in found if manifest is not None]
        for slot, manifest in sorted(intact, key=lambda pair: -pair[1].get("sequence", 0)):
            files = self._files.within(slot)
            try:
                yield _parse_save(files, manifest)
            except (DamageError, Mismatch):
                continue

    def is_blank(self) -> bool:
        """Whether no save was ever completed here."""
        return not any(self._files.exists(f"{slot}/{METADATA}") for slot in SLOTS)

    def write(self, save: Save) -> None:
        """Write over the save before the last."""
        self._mark()
        slot = SLOTS[save.sequence % len(SLOTS)]
        self._files.remove(f"{slot}/{METADATA}")
        self._files.remove(slot)
        files = self._files.within(slot)
        contents = {
            "sequence": save.sequence,
            "method": save.method,
            "penalty": None if save.penalty is None else encode_float(float(save.penalty)),
            **solution_fields(save.solution),
        }
        for name, vector in solution_vectors(save.solution).items():
            if vector is not None:
                contents[name] = _write_vector(files, name, vector)
        manifests.write_manifest(files, "checkpoint", "", contents)
        self._files.flush(slot)  # before the next save removes the only other one

    def read_receipt(self) -> Receipt | None:
        if (manifest := self._manifest(RECEIPT)) is None:
            return None
        with manifests.parsing(self._files):
            fields = (manifest[name] for name in ("problem", "tol", "status", "digest"))
            return replace(Receipt(*fields), vertex=bool(manifest.get("vertex")))

    def write_receipt(self, receipt: Receipt) -> None:
        self._mark()
        manifests.write_manifest(self._files.within(RECEIPT), "checkpoint", "", asdict(receipt))

    def _mark(self) -> None:
        if inspect_target(self._files, "checkpoint", overwrite=True) is None:
            manifests.write_manifest(self._files, "checkpoint", "", {})
            self._files.flush("")

    def _manifest(self, group: str) -> Manifest | None:
        """None if it is absent or torn. One that cannot be reached is an error: it may be whole."""
        files = self._files.within(group)
        manifest = manifests.find_manifest(files)
        if manifest is None or not manifests.is_intact(manifest):
            return None
        if manifest["kind"] != "checkpoint":
            raise StoreError(
                f"{files.location} holds a {manifest['kind']}, where the checkpoint needs room; "
                "move it, or give the checkpoint another path"
            )
        manifests.check_supported(files, manifest)
        return manifest


def _write_vector(files: Files, name: str, vector: LongVector) -> Manifest:
    """In few files, since a save is made often: two if it is sparse, and else large chunks."""
    if not isinstance(vector, SparseVector):
        return write_vector(files, "", name, vector, PIECE)
    files.write(f"{name}/{METADATA}", group_document())
    return {
        "size": int(vector.size),
        "indices": write_array(files, "", f"{name}/indices", vector.indices.astype(np.int64)),
        "values": write_array(files, "", f"{name}/values", vector.values),
    }


def _parse_vector(files: Files, manifest: Manifest, name: str) -> LongVector:
    entry = manifest[name]
    if "indices" not in entry:
        return parse_vector(files, manifest, name)
    size, shape = parse_count(entry["size"]), (entry["values"]["shape"][0],)
    indices = parse_array(entry["indices"], "", ("int64",), shape).read(files)
    values = parse_array(entry["values"], "", FLOAT_TYPES, shape).read(files)
    if (np.diff(indices, prepend=-1, append=size) <= 0).any():
        raise ValueError(f"the indices of {name} do not rise from 0 to its size")
    return SparseVector(size, np.array(indices), np.array(values))  # copies outlive the files


def _parse_save(files: Files, manifest: Manifest) -> Save:
    with manifests.parsing(files):
        penalty = manifest["penalty"]
        return Save(
            parse_count(manifest["sequence"]),
            parse_solution(manifest, lambda name: _parse_vector(files, manifest, name)),
            manifest["method"],
            None if penalty is None else float(penalty),
        )

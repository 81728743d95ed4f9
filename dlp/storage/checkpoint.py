"""Checkpoints: two saves that take turns, so that one is whole while the other is written.

A solve's first save takes the checkpoint over, as a job that is started again must. A solve that
then finds another's save on top of its own has lost it, and saves no more.
"""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace

import numpy as np

from dlp.errors import StoreError
from dlp.model.vector import PIECE, LongVector, SparseVector
from dlp.storage import manifest as manifests
from dlp.storage.arrays import FLOAT_TYPES, Mismatch, parse_array, write_array
from dlp.storage.draft import inspect_target
from dlp.storage.files import METADATA, Files, group_document
from dlp.storage.leftovers import new_folder
from dlp.storage.location import StorageOptions, StorePath, locate
from dlp.storage.manifest import DamageError, Manifest, encode_float, parse_count
from dlp.storage.solution import Solution, parse_solution, solution_fields, solution_vectors
from dlp.storage.vectors import StoredVector, VectorEncoder, parse_vector, write_vector

SLOTS = ("save-0", "save-1")
RECEIPT = "output"


class TakenOverError(StoreError):
    """Another solve is saving to the same checkpoint."""


@dataclass(frozen=True)
class Save:
    """A point to resume from. The solution's fingerprint names its problem."""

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
        self._writer = secrets.token_hex(6)
        self._known: set[str] = set()  # the checksums of the saves that this writer goes on from
        self._has_saved = False
        self._spared: set[tuple[str, str]] = set()  # groups, each after its slot's location
        inspect_target(self._files, "checkpoint", overwrite=True)

    def check_writable(self) -> None:
        self._files.check_writable()

    def saves(self) -> Iterator[Save]:
        """The saves, latest first, but for those found torn. A long x is verified as it is read."""
        intact = self._intact_saves()
        self._known.update(manifest["checksum"] for _, manifest in intact)
        for slot, manifest in sorted(intact, key=lambda pair: -pair[1].get("sequence", 0)):
            files = self._files.within(slot)
            try:
                yield _parse_save(files, manifest)
            except (DamageError, Mismatch):
                continue

    def spare(self, vector: LongVector) -> bool:
        """Whether a saved vector has a group of its own. If so, this writer's saves leave that."""
        if not isinstance(vector, StoredVector) or "/" not in vector.key:
            return False
        self._spared.add((vector.files.location, vector.key.partition("/")[0]))
        return True

    def is_blank(self) -> bool:
        """Whether no save was ever completed here."""
        return not any(self._files.exists(f"{slot}/{METADATA}") for slot in SLOTS)

    def write(self, save: Save, encoder: VectorEncoder | None = None) -> int:
        """Write over the save before the last. Returns its number, which follows any other's."""
        with self._locked() as locked:
            save = replace(save, sequence=self._turn(save))
            self._write(locked, save, encoder)
        self._has_saved = True
        return save.sequence

    def _turn(self, save: Save) -> int:
        others = [
            manifest
            for _, manifest in self._intact_saves()
            if manifest["checksum"] not in self._known and manifest.get("writer") != self._writer
        ]
        if not others:
            return save.sequence
        if self._has_saved or any(
            other["problem"] != save.solution.fingerprint for other in others
        ):
            raise TakenOverError(
                f"another solve is saving to {self.location}; give each running solve a "
                "checkpoint of its own"
            )
        self._known.update(other["checksum"] for other in others)
        return max(other["sequence"] for other in others) + 1

    def _write(self, locked: Files, save: Save, encoder: VectorEncoder | None) -> None:
        slot = SLOTS[save.sequence % len(SLOTS)]
        locked.remove_file(f"{slot}/{METADATA}")
        files = locked.within(slot)
        if spared := {group for place, group in self._spared if place == files.location}:
            files.remove_all(sorted(set(files.names() or ()) - spared))
        else:
            locked.remove(slot)
        contents = {
            "sequence": save.sequence,
            "writer": self._writer,
            "method": save.method,
            "penalty": None if save.penalty is None else encode_float(float(save.penalty)),
            **solution_fields(save.solution),
        }
        for name, vector in solution_vectors(save.solution).items():
            if vector is not None:
                contents[name] = _write_vector(files, name, vector, encoder)
        locked.flush(slot)
        manifests.write_manifest(files, "checkpoint", "", contents)

    def read_receipt(self) -> Receipt | None:
        if (manifest := self._manifest(RECEIPT)) is None:
            return None
        with manifests.parsing(self._files):
            fields = (manifest[name] for name in ("problem", "tol", "status", "digest"))
            return replace(Receipt(*fields), vertex=bool(manifest.get("vertex")))

    def write_receipt(self, receipt: Receipt) -> None:
        with self._locked() as locked:
            manifests.write_manifest(locked.within(RECEIPT), "checkpoint", "", asdict(receipt))
            locked.flush(RECEIPT)

    @contextmanager
    def _locked(self) -> Iterator[Files]:
        """Lock the files, and mark them as a checkpoint. A folder that holds anything else is not
        touched."""
        blank = inspect_target(self._files, "checkpoint", overwrite=True) is None
        with self._files.locked() as locked:
            if blank and inspect_target(locked, "checkpoint", overwrite=True) is None:
                manifests.write_manifest(locked, "checkpoint", "", {})
            yield locked

    def _intact_saves(self) -> list[tuple[str, Manifest]]:
        found = ((slot, self._manifest(slot)) for slot in SLOTS)
        return [(slot, manifest) for slot, manifest in found if manifest is not None]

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


def _write_vector(
    files: Files, name: str, vector: LongVector, encoder: VectorEncoder | None
) -> Manifest:
    """Write a vector in few files, as saves are frequent: two if sparse, and else large chunks."""
    if encoder is not None and vector.shared:
        # A slot is used again and again, so a late worker could harm any path that is.
        files.write(f"{(group := new_folder())}/{METADATA}", group_document())
        return {
            **write_vector(files, group, name, vector, PIECE, encoder),
            "path": f"{group}/{name}",
        }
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

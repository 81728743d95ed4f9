"""What the manifests of all stores share: their kind, version and checksum."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, get_args

import xxhash

from dlp.errors import StoreError
from dlp.storage.files import METADATA, Files, group_document, join_key
from dlp.storage.location import StorageOptions, StorePath, locate

Kind = Literal["problem", "solution", "checkpoint"]
Manifest = Mapping[str, Any]

VERSION = 1
ATTRIBUTE = "dlp"

BY_ROWS_FEATURE = "by_rows"
GROUPS_FEATURE = "groups"
LOCAL_ROWS_FEATURE = "local_rows"
TWO_STAGE_FEATURE = "two_stage"
SQUARES_FEATURE = "squares"
INTEGER_FEATURE = "integer"

BLOCK_FEATURES = frozenset(
    {GROUPS_FEATURE, LOCAL_ROWS_FEATURE, TWO_STAGE_FEATURE, SQUARES_FEATURE, INTEGER_FEATURE}
)
"""Those that a problem has if and only if it has their fields, which lie in its blocks. But a
problem by rows has `integer` beside its costs."""

FEATURES = BLOCK_FEATURES | {BY_ROWS_FEATURE}
"""The entries of a manifest's "features" that this version understands."""

_KEY = re.compile(r"[\w-]+(/[\w-]+)*")


class DamageError(StoreError):
    """A store whose files were reached, and are not what they should be."""


def kind_of(path: StorePath, storage_options: StorageOptions = None) -> Kind:
    """Whether the store at `path` holds a problem, a solution or a checkpoint."""
    return _require(locate(path, storage_options))["kind"]


def find_manifest(files: Files) -> Manifest | None:
    """The manifest, unverified, or None if `files` are not recognisably a dlp store."""
    try:
        manifest = json.loads(files.read(METADATA) or b"")["attributes"][ATTRIBUTE]
        return manifest if manifest["kind"] in get_args(Kind) else None
    except (ValueError, KeyError, TypeError):
        return None


def read_manifest(files: Files, kind: Kind) -> Manifest:
    """The verified manifest of a complete store of that kind."""
    manifest = _require(files)
    if manifest["kind"] != kind:
        raise StoreError(
            f"{files.location} holds a {manifest['kind']}, not a {kind}; give the {kind}'s path"
        )
    check_supported(files, manifest)
    if is_placeholder(manifest):
        raise StoreError(
            f"{files.location} is incomplete: its writing was interrupted or is still going on; "
            "wait for it, or write it again"
        )
    if not is_intact(manifest):
        raise damaged(files, f"the manifest in {METADATA} does not match its checksum")
    return manifest


def is_intact(manifest: Manifest) -> bool:
    return manifest.get("checksum") == _digest(manifest, without={"checksum"})


def check_supported(files: Files, manifest: Manifest) -> None:
    with parsing(files):
        version = manifest["version"]
        if version > VERSION:
            raise StoreError(
                f"{files.location} has format version {version}, and this dlp knows versions up "
                f"to {VERSION}; upgrade dlp"
            )
        if unknown := sorted(set(manifest.get("features", ())) - FEATURES):
            raise StoreError(
                f"{files.location} uses features that this dlp does not know "
                f"({', '.join(unknown)}); upgrade dlp"
            )


def write_manifest(files: Files, kind: Kind, folder: str, contents: Manifest) -> Manifest:
    manifest = {"kind": kind, "version": VERSION, "features": [], "folder": folder, **contents}
    manifest["checksum"] = _digest(manifest, without=set())
    files.replace(METADATA, group_document({ATTRIBUTE: manifest}))
    return manifest


def write_placeholder(files: Files, kind: Kind) -> None:
    """Mark a new store as dlp's and as incomplete, until its manifest is written."""
    placeholder = {"kind": kind, "version": VERSION, "incomplete": True}
    files.replace(METADATA, group_document({ATTRIBUTE: placeholder}))


def is_placeholder(manifest: Manifest) -> bool:
    return "incomplete" in manifest and "checksum" not in manifest


def fingerprint_of(manifest: Manifest) -> str:
    """A digest of the contents, the same for every store written from the same blocks."""
    return _digest(manifest, without={"checksum", "folder"})


def unreadable(files: Files, checksum: str, fault: str) -> StoreError:
    """The error for data that do not match the manifest with that checksum, and why they don't."""
    current = find_manifest(files)
    if current is None or current.get("checksum") != checksum:
        return StoreError(
            f"{files.location} was replaced or removed after it was opened ({fault}); open it again"
        )
    return damaged(files, fault)


def damaged(files: Files, fault: str) -> DamageError:
    return DamageError(
        f"{files.location} is damaged: {fault}; restore it from a copy, or write it again"
    )


@contextmanager
def parsing(files: Files) -> Iterator[None]:
    """Report a manifest that breaks the specification, as another program's might."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise damaged(files, f"the manifest in {METADATA} is invalid ({fault})") from None


def parse_key(folder: str, path: str) -> str:
    """The key of an array that a manifest names, which must lie within the store."""
    key = join_key(folder, path)
    if not _KEY.fullmatch(key):
        raise ValueError(f"{key!r} is not the path of an array")
    return key


def parse_count(value: object) -> int:
    if type(value) is not int or not 0 <= value < 1 << 63:
        raise ValueError(f"{value!r} is not a count")
    return value


def encode_float(value: float) -> float | str:
    """Strict JSON has no NaN or infinity, so they become the strings that `float` reads back."""
    return value if math.isfinite(value) else json.dumps(value)


def _require(files: Files) -> Manifest:
    if (manifest := find_manifest(files)) is not None:
        return manifest
    if (document := files.read(METADATA)) is not None:
        try:
            json.loads(document)
        except ValueError:
            raise damaged(files, f"{METADATA} is not valid JSON") from None
        raise StoreError(
            f"{files.location} is Zarr data, but not a dlp store; write an LP with dlp.write "
            "or dlp.Writer"
        )
    if not files.exists():
        raise StoreError(f"{files.location} does not exist; check the path")
    raise StoreError(
        f"{files.location} is not a dlp store, as it has no {METADATA}; check the path, "
        "or write an LP with dlp.write or dlp.Writer"
    )


def _digest(manifest: Manifest, without: set[str]) -> str:
    fields = {key: value for key, value in manifest.items() if key not in without}
    canonical = json.dumps(fields, sort_keys=True, separators=(",", ":"))
    return xxhash.xxh3_128_hexdigest(canonical.encode())


@dataclass(frozen=True)
class Layout:
    """The fields for the dimension that is cut into blocks, and for the one that is kept whole."""

    features: tuple[str, ...]
    unit: str
    cut: str
    cut_bounds: tuple[str, str]
    dense: str
    whole: str
    whole_bounds: tuple[str, str]
    whole_names: str


BY_COLUMNS = Layout(
    features=(),
    unit="columns",
    cut="cols",
    cut_bounds=("lower", "upper"),
    dense="transposed",
    whole="rows",
    whole_bounds=("row_lower", "row_upper"),
    whole_names="row_names",
)

BY_ROWS = Layout(
    features=(BY_ROWS_FEATURE,),
    unit="rows",
    cut="rows",
    cut_bounds=("row_lower", "row_upper"),
    dense="values",
    whole="cols",
    whole_bounds=("lower", "upper"),
    whole_names="column_names",
)


def layout_of(manifest: Manifest) -> Layout:
    return BY_ROWS if BY_ROWS_FEATURE in manifest.get("features", ()) else BY_COLUMNS


def with_blocks(manifest: Manifest, blocks: Sequence[Manifest]) -> dict[str, Any]:
    """A problem's manifest with these blocks, and with the size and features that they give it."""
    size = blocks[-1]["stop"] if blocks else 0
    changed = {**manifest, layout_of(manifest).cut: size, "blocks": list(blocks)}
    features = set(manifest.get("features", ()))
    if (needed := (features - BLOCK_FEATURES) | features_of(changed)) != features:
        changed["features"] = sorted(needed)
    return changed


def relaxed(manifest: Manifest) -> dict[str, Any]:
    """The manifest that the same problem has if no column is marked whole."""
    own, *blocks = (
        {key: value for key, value in part.items() if key != "integer"}
        for part in (manifest, *manifest["blocks"])
    )
    return with_blocks(own, blocks)


def features_of(manifest: Manifest) -> set[str]:
    """Those of the `BLOCK_FEATURES` that a problem uses."""
    blocks = manifest["blocks"]
    used = {name for name in (GROUPS_FEATURE, LOCAL_ROWS_FEATURE) for b in blocks if name in b}
    if any("quadratic" in block for block in blocks):
        used.add(SQUARES_FEATURE)
    if any("integer" in part for part in (manifest, *blocks)):
        used.add(INTEGER_FEATURE)
    linked = any("link" in block.get("local_rows", ()) for block in blocks)
    return used | {TWO_STAGE_FEATURE} if linked else used

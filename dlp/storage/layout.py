"""A problem is stored by columns or by rows. Only the names in its manifest tell them apart."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dlp.storage.manifest import BY_ROWS_FEATURE, GROUPS_FEATURE, Manifest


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
    if any("groups" in block for block in blocks) != (GROUPS_FEATURE in features):
        changed["features"] = sorted(features ^ {GROUPS_FEATURE})
    return changed

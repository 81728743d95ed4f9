"""An allocation's model as a store or an MPS file, with names."""

import os
from collections.abc import Sequence
from dataclasses import replace

from dlp.allocation.formulation import TableLP
from dlp.allocation.revisiting import TableModel
from dlp.allocation.rules import Limits
from dlp.errors import InputError
from dlp.formats.output import check_output
from dlp.model.block import Block, all_set, constant
from dlp.model.options import Path
from dlp.model.source import Source
from dlp.solver.read_write import write
from dlp.storage import StorageOptions, check_target
from dlp.storage.redaction import redact_place
from dlp.support.suffixes import LP, SMPS, format_suffix


class _Named(Source):
    """Column xi is the share of the table's row i. A limit's row is named as `selection` has it."""

    def __init__(self, lp: TableLP, whole: bool) -> None:
        self._lp, self._whole, own = lp, whole, lp.source.outline
        extents = tuple(replace(extent, has_integers=whole) for extent in own.extents)
        self.outline, self._names = replace(own, extents=extents), _row_names(lp.limits)

    def read(self, index: int) -> Block:
        block = self._lp.source.read(index)
        if not self._whole:
            return block
        # A group may imply the bound of 1, but other solvers know a binary column by it.
        return replace(block, upper=constant(1.0, block.cols), integer=all_set(block.cols))

    def row_names(self) -> Sequence[str] | None:
        return self._names

    def column_names(self, index: int) -> Sequence[str]:
        return [f"x{row}" for row in self._lp.rows.part(index).tolist()]


def _row_names(limits: Limits) -> list[str]:
    names = []
    for title, rule in limits.rules.items():
        if rule.key is None:
            names.append(title)
        else:
            names += (f"{title}[{key}]" for key in limits.key_texts(title).to_pylist())
    return [name.replace(" ", "_") for name in names]  # which MPS cannot hold


def check_model_target(path: Path, overwrite: bool, storage_options: StorageOptions) -> None:
    """Raise the error that writing the model there would begin with."""
    name = os.fsdecode(path).removeprefix("file://")
    if (suffix := format_suffix(name)) and suffix != LP and suffix not in SMPS:
        check_output(name, overwrite)
    elif name.rstrip("/").lower().endswith(".zarr"):
        check_target(path, "problem", overwrite, storage_options)
    else:
        raise InputError(
            f"{redact_place(name)}: the name does not give a format; end it in .mps, or in .zarr "
            "for a store"
        )


def write_model(
    model: TableModel, path: Path, overwrite: bool, storage_options: StorageOptions
) -> None:
    storage_options = storage_options or model.keywords["storage_options"]
    check_model_target(path, overwrite, storage_options)
    with model.opened(None, {}) as (lp, inquiry):
        write(
            path,
            _Named(lp, model.solved.request.whole),  # type: ignore[arg-type]
            overwrite=overwrite,
            memory_limit=inquiry.options.memory_limit,
            storage_options=storage_options,
            progress=inquiry.options.progress,
        )

"""Solutions in Zarr."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from dlp.errors import InputError
from dlp.model.basis import Basis
from dlp.model.block import Floats, Integers
from dlp.model.vector import DenseVector, LongVector, SparseVector
from dlp.storage.draft import Draft
from dlp.storage.location import StorageOptions, StorePath, locate
from dlp.storage.manifest import (
    GROUPS_FEATURE,
    LOCAL_ROWS_FEATURE,
    Manifest,
    encode_float,
    find_manifest,
    fingerprint_of,
    parsing,
    read_manifest,
)
from dlp.storage.vectors import (
    StoredVector,
    VectorEncoder,
    chunk_length,
    parse_vector,
    write_vector,
)

JSON: TypeAlias = "bool | int | float | str | Sequence[JSON] | Mapping[str, JSON] | None"

_NON_FINITE = "$float"

_LOCAL_VECTORS = {False: ("group_duals", "group_ray"), True: ("local_duals", "local_ray")}
"""Their names in a manifest, by whether they are of subproblems."""


@dataclass(frozen=True)
class Solution:
    """What is kept of a solve."""

    status: str
    objective: float
    x: LongVector
    y: Floats
    row_ray: Floats | None
    column_ray: LongVector | None
    summary: Mapping[str, JSON]
    fingerprint: str | None  # of the problem's store, if it had one
    basis: Basis | None = None  # in which local row i is the row y.size + i
    local_duals: LongVector | None = None
    local_ray: LongVector | None = None  # the local rows' part of the row ray
    subproblems: bool = False  # whether the local rows make those, and are not groups


def write_solution(
    path: StorePath,
    solution: Solution,
    *,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
    encoder: VectorEncoder | None = None,
) -> dict[str, StoredVector]:
    """Stream `solution` into a store, and return its `solution_vectors` as they now lie there.

    They may be read from the store that it replaces.
    """
    vectors, contents = solution_vectors(solution), solution_fields(solution)
    draft = Draft.of_store(locate(path, storage_options), "solution", overwrite)
    try:
        for name, vector in vectors.items():
            if vector is not None:
                place = draft.files, draft.folder, name
                contents[name] = write_vector(*place, vector, chunk_length(vector), encoder)
        manifest = draft.commit(contents, to_root=vectors.keys())
    finally:
        draft.discard()
    return {name: parse_vector(draft.files, manifest, name) for name in vectors.keys() & contents}


def open_solution(path: StorePath, storage_options: StorageOptions = None) -> Solution:
    """The solution stored at `path`. Its vectors over columns are read only when asked for."""
    files = locate(path, storage_options)
    manifest = read_manifest(files, "solution")
    with parsing(files):
        return parse_solution(manifest, lambda name: parse_vector(files, manifest, name))


def solution_digest(path: StorePath, storage_options: StorageOptions = None) -> str | None:
    """A digest of all that the solution at `path` holds, or None if there is none."""
    manifest = find_manifest(locate(path, storage_options))
    return fingerprint_of(manifest) if manifest and manifest["kind"] == "solution" else None


def solution_fields(solution: Solution) -> dict[str, Any]:
    """The manifest's entries, but for the vectors."""
    local = solution.local_duals is not None or solution.local_ray is not None
    feature = LOCAL_ROWS_FEATURE if solution.subproblems else GROUPS_FEATURE
    return {
        "features": [feature] if local else [],  # y alone would then prove nothing
        "status": str(solution.status),
        "objective": encode_float(float(solution.objective)),
        "summary": _encode(solution.summary),
        "problem": solution.fingerprint,
    }


def solution_vectors(solution: Solution) -> dict[str, LongVector | None]:
    basis, (duals, ray) = solution.basis, _LOCAL_VECTORS[solution.subproblems]
    rows = solution.y.size + (solution.local_duals.size if solution.local_duals else 0)
    return {
        "x": solution.x,
        "y": DenseVector(solution.y),
        "row_ray": None if solution.row_ray is None else DenseVector(solution.row_ray),
        "column_ray": solution.column_ray,
        "basic_columns": _indicator(basis.columns, solution.x.size) if basis else None,
        "basic_rows": _indicator(basis.rows, rows) if basis else None,
        **dict.fromkeys(_LOCAL_VECTORS[not solution.subproblems]),  # an older one's are removed
        duals: solution.local_duals,
        ray: solution.local_ray,
    }


def parse_solution(manifest: Manifest, vector: Callable[[str], LongVector]) -> Solution:
    """`vector` gives the vector of a name in the manifest."""
    subproblems = LOCAL_ROWS_FEATURE in manifest.get("features", ())
    basis, (duals, ray) = None, _LOCAL_VECTORS[subproblems]
    if "basic_columns" in manifest:
        basis = Basis(*(vector(name).sparse().indices for name in ("basic_columns", "basic_rows")))
    return Solution(
        status=manifest["status"],
        objective=float(manifest["objective"]),
        x=vector("x"),
        y=vector("y").dense(),
        row_ray=vector("row_ray").dense() if "row_ray" in manifest else None,
        column_ray=vector("column_ray") if "column_ray" in manifest else None,
        summary=_decode(manifest["summary"]),
        fingerprint=manifest["problem"],
        basis=basis,
        local_duals=vector(duals) if duals in manifest else None,
        local_ray=vector(ray) if ray in manifest else None,
        subproblems=subproblems,
    )


def _indicator(indices: Integers, size: int) -> SparseVector:
    return SparseVector(size, indices, np.ones(indices.size))


def _encode(value: object) -> Any:
    """Strict JSON. A non-finite float is tagged, to tell it from a string such as "NaN"."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {_NON_FINITE: encode_float(value)}
    if isinstance(value, Mapping):
        return {str(key): _encode(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(member) for member in value]
    if isinstance(value, str | int | float | None):
        return value
    raise InputError(f"a solution's summary holds a {type(value).__name__}; give only JSON values")


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return [_decode(member) for member in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == {_NON_FINITE}:
        return float(value[_NON_FINITE])
    return {key: _decode(member) for key, member in value.items()}

"""The reference stores in storage/, read from storage/README.md alone, and read by dlp."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import xxhash
import zarr

import dlp
from dlp import Groups, LocalRows, Problem, TwoStage
from dlp.sources.digest import identify
from dlp.sources.problem import as_source
from dlp.storage import Checkpoint, Writer, open_solution, open_store, write_store
from tests.groupings import assert_holds_groups, group_matrix
from tests.reference import residuals
from tests.source_checks import assert_holds

REFERENCE = Path(__file__).parents[2] / "storage" / "v1"

LP = Problem(
    c=[3, 2, -1, 1, 1],
    A=[[1, 0, 0, 1, 2], [1, 1, 0, 3, -1], [0, 1, 0, 0.5, 1]],
    row_lower=[4, -np.inf, 1],
    row_upper=[4, 6, 5],
    lower=[0, 0, 0, 0, -1],
    upper=[np.inf, np.inf, np.inf, 2, 3],
    maximize=True,
    offset=0.5,
    row_names=["equal", "at most", "range"],
    column_names=["a", "b", "empty", "d", "\u00e9"],
    name="reference",
)
X = [2.5, 4.25, 0, 0, 0.75]
Y = [1.25, 1.75, 0.25]

TALL = Problem(
    c=[3, 2],
    A=[[1, 0], [0, 0], [0, 2], [1, 1], [1, -1]],
    row_lower=[-np.inf, -np.inf, 1, 4, -2],
    row_upper=[3, np.inf, 6, 4, np.inf],
    lower=[0, -1],
    upper=[np.inf, 5],
    maximize=True,
    offset=0.5,
    row_names=["at most", "free", "range", "equal", "at least"],
    column_names=["a", "\u00e9"],
    name="tall",
)

GROUPED = Problem(
    c=[3, 5, 2, 4, 1, 6, 1, -1, 2],
    A=[[1, 3, 1, 2, 1, 2, 1, 0, 1], [0, 1, 0, 1, 0, 0, 2, 1, 0]],
    row_lower=[-np.inf, 1],
    row_upper=[7, np.inf],
    upper=[np.inf] * 4 + [1, 3, 3, 3, 3],
    maximize=True,
    name="groups",
    groups=Groups(
        labels=[0, 0, 1, 1, -1, 2, -1, 2, 4],
        lower=[-np.inf, -np.inf, 1, -1, 0.25],
        upper=[1, 1, 1, 2, 1],
        weights=[1, 1, 1, 1, 1, 2, 1, -1, 0.5],
    ),
)

LOCAL = Problem(
    c=[3, 2, 1, 3, 4, 1, 3, 5, 1, 2, 4, 1, 3, 0.5, 2],
    A=[[1, 2, 0, 1, 2, 0, 1, 2, 0, 1, 1, 1, 2, 1, 1]],
    row_lower=-np.inf,
    row_upper=17,
    upper=[np.inf] * 9 + [1, 2, 2, 2, 2, 2],
    maximize=True,
    name="local rows",
    local=LocalRows(
        scipy.sparse.block_diag(
            [
                *[[[1, 1, 0], [0, 1, -2]]] * 3,
                np.empty((0, 1)),
                [[1, 0, 2, 0, 0], [0, 1, 0, 0, 1], [1, 0, -1, 0, 0], [0, 0, 0, 0, 0]],
            ]
        ),
        lower=[-np.inf, 0, -np.inf, 0, -np.inf, 0, -np.inf, 1, -1, -1],
        upper=[2, 0, 3, 0, 4, 0, 3, 2.5, np.inf, 1],
    ),
)

DEMAND, YIELD = np.arange(6.0, 12.0), np.array([1, 1.5, 2, 2.5, 3, 3.5])
PROBABILITY = np.array([0.125, 0.125, 0.25, 0.25, 0.125, 0.125])
FIRST = Problem([3, 2], [[1, 1]], -np.inf, 10, row_names=["land"], column_names=["a", "b"])
SECOND = Problem(
    c=[-4, -1, 0.5],
    A=[[1, 1, 1], [1, 0, 0]],
    row_lower=[0, -np.inf],
    row_upper=[0, 0],
    row_names=["crop", "market"],
    column_names=["sell", "dump", "keep"],
    name="two stages",
)
LINKS = np.array([[[-each, -1], [0, 0.25]] for each in YIELD])
ROW_UPPER = np.column_stack((np.zeros(6), DEMAND))
STAGED = TwoStage(
    FIRST, SECOND, LINKS[0], {"probability": PROBABILITY, "link": LINKS, "row_upper": ROW_UPPER}
)


SQUARED = Problem(
    c=[4, 6, 1, 3, 5],
    A=[[1, 1, 1, 1, 1], [1, 0, 0, -1, 0]],
    row_lower=[-np.inf, 0],
    row_upper=[7, np.inf],
    upper=[np.inf, np.inf, 1, np.inf, np.inf],
    maximize=True,
    offset=0.5,
    row_names=["total", "order"],
    column_names=list("abcde"),
    name="squares",
    quadratic=[-1, -2, 0, -2, -2],
)

WHOLE = Problem(
    c=[5, 6, 3, 2, 1.5],
    A=[[2, 3, 2, 2, 3], [1, 0, 0, -1, 0]],
    row_lower=[-np.inf, 0],
    row_upper=[10, np.inf],
    upper=[2, 1, 1, np.inf, np.inf],
    maximize=True,
    row_names=["weight", "order"],
    column_names=list("abcde"),
    name="whole",
    integer=[True, False, False, True, True],
)


def fields_of(problem):
    extensions = "groups", "local", "quadratic", "integer"
    return {name: value for name, value in vars(problem).items() if name not in extensions}


class PlainReader:
    """A reader that uses nothing of dlp."""

    def __init__(self, path, features=()):
        root = zarr.open_group(path, mode="r")
        self.manifest = root.attrs["dlp"]
        assert (self.manifest["version"], self.manifest["features"]) == (1, list(features))
        assert self.manifest["checksum"] == self.digest(without=["checksum"])
        self.folder = root[self.manifest["folder"]] if self.manifest["folder"] else root

    def digest(self, without):
        fields = {key: value for key, value in self.manifest.items() if key not in without}
        text = json.dumps(fields, sort_keys=True, separators=(",", ":"))
        return xxhash.xxh3_128_hexdigest(text.encode())

    @staticmethod
    def xxh3(array):
        return xxhash.xxh3_64_hexdigest(array.astype(array.dtype.newbyteorder("<")).tobytes())

    def array(self, entry):
        if "common" in entry:
            values = self.array(entry["values"])
            runs = np.array([self.array(entry["common"])] * len(values))
            runs[:, self.array(entry["varying"])] = values
            assert (runs.dtype, [runs.size]) == (entry["dtype"], entry["shape"])
            return runs.ravel()
        if "constant" in entry:
            return np.full(entry["shape"], float(entry["constant"]), entry["dtype"])
        array = self.folder[entry["path"]][...]
        assert (array.dtype, list(array.shape)) == (entry["dtype"], entry["shape"])
        assert self.xxh3(array) == entry["xxh3"]
        return array

    def names(self, entry):
        if "stems" in entry:
            stems = self.names(entry["stems"])
            return [f"{stem}[{s}]" for s in range(entry["start"], entry["stop"]) for stem in stems]
        return json.loads(self.array(entry).tobytes().decode())

    def matrix(self, block):
        if block["layout"] == "dense":
            return scipy.sparse.csc_array(self.array(block["transposed"]).T)
        arrays = tuple(self.array(block[name]) for name in ("data", "indices", "indptr"))
        shape = self.manifest["rows"], block["stop"] - block["start"]
        return scipy.sparse.csc_array(arrays, shape=shape)

    def problem(self):
        manifest, blocks = self.manifest, self.manifest["blocks"]
        assert manifest["kind"] == "problem"
        return {
            "A": scipy.sparse.hstack([self.matrix(block) for block in blocks]).toarray(),
            **{
                name: np.concatenate([self.array(block[name]) for block in blocks])
                for name in ("c", "lower", "upper")
            },
            "row_lower": self.array(manifest["row_lower"]),
            "row_upper": self.array(manifest["row_upper"]),
            "maximize": manifest["sense"] == "maximize",
            "offset": manifest["offset"],
            "row_names": self.names(manifest["row_names"]),
            "column_names": [name for block in blocks for name in self.names(block["names"])],
            "name": manifest["name"],
        }

    def groups(self):
        """Each one's bounds and coefficients."""
        found = []
        for block in self.manifest["blocks"]:
            if (groups := block.get("groups")) is None:
                continue
            indptr, weights = self.array(groups["indptr"]), self.array(groups["weights"])
            members = (
                self.array(groups["members"]) if "members" in groups else range(groups["size"])
            )
            assert groups["start"] == len(found)
            for g in range(groups["stop"] - groups["start"]):
                row = [0] * self.manifest["cols"]
                for j in members[indptr[g] : indptr[g + 1]]:
                    row[block["start"] + j] = weights[j]
                found.append((self.array(groups["lower"])[g], row, self.array(groups["upper"])[g]))
        return found

    def lists(self, matrices, subproblem, count):
        """The entries of one subproblem's lists, as (list, index, value)."""
        first, lengths, indices, data = (
            self.array(matrices[name]).tolist() for name in ("first", "lengths", "indices", "data")
        )
        for place in range(count):
            begin = sum(lengths[: first[subproblem] + place])
            for k in range(begin, begin + lengths[first[subproblem] + place]):
                yield place, indices[k], data[k]

    def local_rows(self):
        """Their matrix, bounds and names, and the LP's costs."""
        blocks = self.manifest["blocks"]
        c = np.concatenate([self.array(block["c"]) for block in blocks])
        found = {"B": [], "lower": [], "upper": [], "names": [], "c": c}
        for block in (block for block in blocks if "local_rows" in block):
            own = block["local_rows"]
            assert own["start"] == len(found["B"])
            B = np.zeros((own["stop"] - own["start"], self.manifest["cols"]))
            rows, columns = (
                np.split(
                    self.array(own[name]) if name in own else np.arange(size),
                    np.cumsum(self.array(own[sizes]), dtype=int),
                )
                for name, sizes, size in (
                    ("rows", "heights", len(B)),
                    ("columns", "widths", own["size"]),
                )
            )
            for s in range(own["subproblems"]):
                R, C = rows[s], block["start"] + columns[s]
                for j, i, value in self.lists(own["matrix"], s, C.size):
                    B[R[i], C[j]] = value
                for i, j, value in self.lists(own["link"], s, R.size) if "link" in own else ():
                    B[R[i], j] = value
                c[C] *= self.array(own["probabilities"])[s] if "probabilities" in own else 1
            assert np.count_nonzero(B) == own["nonzeros"]
            found["B"] += B.tolist()
            found["names"] += self.names(own["names"]) if "names" in own else []
            for side in ("lower", "upper"):
                found[side] += self.array(own[side]).tolist()
        return found

    def rows(self, block):
        if block["layout"] == "dense":
            return self.array(block["values"])
        arrays = tuple(self.array(block[name]) for name in ("data", "indices", "indptr"))
        shape = block["stop"] - block["start"], self.manifest["cols"]
        return scipy.sparse.csr_array(arrays, shape=shape).toarray()

    def problem_by_rows(self):
        manifest, blocks = self.manifest, self.manifest["blocks"]
        assert (manifest["kind"], manifest["rows"]) == ("problem", blocks[-1]["stop"])
        return {
            "A": np.vstack([self.rows(block) for block in blocks]),
            **{name: self.array(manifest[name]) for name in ("c", "lower", "upper")},
            **{
                name: np.concatenate([self.array(block[name]) for block in blocks])
                for name in ("row_lower", "row_upper")
            },
            "maximize": manifest["sense"] == "maximize",
            "offset": manifest["offset"],
            "row_names": [name for block in blocks for name in self.names(block["names"])],
            "column_names": self.names(manifest["column_names"]),
            "name": manifest["name"],
        }

    def vector(self, name):
        entry = self.manifest[name]
        if "indices" in entry:
            vector = np.zeros(entry["size"])
            vector[self.array(entry["indices"])] = self.array(entry["values"])
            return vector.tolist()
        vector = self.folder[entry["path"]][:]
        runs = np.split(vector, range(entry["chunk"], entry["size"], entry["chunk"]))
        assert [self.xxh3(run) if run.any() else None for run in runs] == entry["xxh3"]
        return vector.tolist()


def test_the_problem_reads_from_the_specification():
    reader = PlainReader(REFERENCE / "problem.zarr")
    np.testing.assert_equal(reader.problem(), fields_of(LP))
    assert [block["layout"] for block in reader.manifest["blocks"]] == ["sparse", "dense"]


def test_the_problem_by_rows_reads_from_the_specification():
    reader = PlainReader(REFERENCE / "by_rows.zarr", features=["by_rows"])
    np.testing.assert_equal(reader.problem_by_rows(), fields_of(TALL))
    assert [block["layout"] for block in reader.manifest["blocks"]] == ["sparse", "dense"]


def test_dlp_reads_and_still_writes_the_reference_by_rows(tmp_path):
    reference = open_store(REFERENCE / "by_rows.zarr")
    assert_holds(reference, TALL)
    write_store(tmp_path, reference)
    assert open_store(tmp_path).fingerprint == reference.fingerprint


def test_the_groups_read_from_the_specification():
    reader = PlainReader(REFERENCE.parent / "groups" / "problem.zarr", features=["groups"])
    groups = GROUPED.groups
    rows = group_matrix(groups).tolist()
    assert reader.groups() == list(zip(groups.lower, rows, groups.upper, strict=True))
    entries = [block.get("groups") for block in reader.manifest["blocks"]]
    assert [entry and "members" in entry for entry in entries] == [False, None, True]


def test_dlp_reads_and_still_writes_the_reference_with_groups(tmp_path):
    reference = open_store(REFERENCE.parent / "groups" / "problem.zarr")
    assert_holds_groups(reference, GROUPED)
    write_store(tmp_path, reference)
    assert open_store(tmp_path).fingerprint == reference.fingerprint


def test_the_local_rows_read_from_the_specification():
    reader = PlainReader(REFERENCE.parent / "local_rows" / "problem.zarr", ["local_rows"])
    own = LOCAL.local
    expected = {"B": own.B.toarray(), "lower": own.lower, "upper": own.upper, "c": LOCAL.c}
    np.testing.assert_equal(reader.local_rows(), {**expected, "names": []})
    first, second, third = reader.manifest["blocks"]
    assert ("common" in first["c"], "local_rows" in second) == (True, False)
    assert {"rows", "columns"} <= third["local_rows"].keys() - first["local_rows"].keys()


def test_the_two_stages_read_from_the_specification():
    path = REFERENCE.parent / "two_stage" / "problem.zarr"
    reader = PlainReader(path, ["local_rows", "two_stage"])
    expected = {
        "B": np.hstack([np.vstack(LINKS), np.kron(np.eye(6), SECOND.A)]),
        "lower": np.tile(SECOND.row_lower, 6),
        "upper": ROW_UPPER.ravel(),
        "names": [f"{name}[{s}]" for s in range(6) for name in SECOND.row_names],
        "c": np.append(FIRST.c, np.outer(PROBABILITY, SECOND.c)),
    }
    np.testing.assert_equal(reader.local_rows(), expected)
    assert reader.problem()["column_names"][-4:] == ["keep[4]", "sell[5]", "dump[5]", "keep[5]"]
    early, late = (block["local_rows"] for block in reader.manifest["blocks"][1:])
    assert (early["matrix"] == late["matrix"], "common" in late["link"]["data"]) == (True, True)

    read = dlp.read(path)
    found = read.A.toarray()[1:], read.row_lower[1:], read.row_upper[1:], read.row_names[1:], read.c
    np.testing.assert_equal(found, tuple(expected.values()))


def test_dlp_reads_and_still_writes_the_references_with_subproblems(tmp_path):
    local, staged = (
        REFERENCE.parent / name / "problem.zarr" for name in ("local_rows", "two_stage")
    )
    assert identify(as_source(dlp.read(local))) == identify(as_source(LOCAL))
    assert dlp.solve(staged).objective == pytest.approx(dlp.solve(STAGED).objective)
    for reference in (local, staged):
        dlp.write(tmp_path, reference, overwrite=True)
        assert open_store(tmp_path).fingerprint == open_store(reference).fingerprint


def test_the_squares_read_from_the_specification():
    reader = PlainReader(REFERENCE.parent / "squares" / "problem.zarr", ["squares"])
    np.testing.assert_equal(reader.problem(), fields_of(SQUARED))
    first, second, third = reader.manifest["blocks"]
    assert reader.array(first["quadratic"]).tolist() == [-1, -2]
    assert ("quadratic" in second, third["quadratic"]["constant"]) == (False, -2)


def test_dlp_reads_and_still_writes_the_reference_with_squares(tmp_path):
    reference = REFERENCE.parent / "squares" / "problem.zarr"
    assert dlp.read(reference).quadratic.tolist() == SQUARED.quadratic.tolist()
    dlp.write(tmp_path, reference)
    assert open_store(tmp_path).fingerprint == open_store(reference).fingerprint


def test_the_whole_columns_read_from_the_specification():
    reader = PlainReader(REFERENCE.parent / "integer" / "problem.zarr", ["integer"])
    np.testing.assert_equal(reader.problem(), fields_of(WHOLE))
    first, second, third = reader.manifest["blocks"]
    assert reader.array(first["integer"]).tolist() == [1, 0]
    assert ("integer" in second, third["integer"]["constant"]) == (False, 1)

    reader = PlainReader(REFERENCE.parent / "integer" / "by_rows.zarr", ["by_rows", "integer"])
    np.testing.assert_equal(reader.problem_by_rows(), fields_of(TALL))
    assert reader.array(reader.manifest["integer"]).tolist() == [0, 1]


@pytest.mark.parametrize(("name", "flags"), [("problem", WHOLE.integer), ("by_rows", [0, 1])])
def test_dlp_reads_and_still_writes_the_references_with_whole_columns(tmp_path, name, flags):
    reference = REFERENCE.parent / "integer" / f"{name}.zarr"
    assert dlp.read(reference).integer.tolist() == list(flags)
    dlp.write(tmp_path, reference)
    assert open_store(tmp_path).fingerprint == open_store(reference).fingerprint


def test_the_solution_with_local_duals_reads_from_the_specification():
    folder = REFERENCE.parent / "local_rows"
    reader = PlainReader(folder / "solution.zarr", ["local_rows"])
    x, y, v = (np.array(reader.vector(name)) for name in ("x", "y", "local_duals"))
    own = LOCAL.local
    bounds = [-np.inf, *own.lower], [17, *own.upper], 0, LOCAL.upper
    plain = Problem(LOCAL.c, np.vstack([LOCAL.A, own.B.toarray()]), *bounds, maximize=True)
    assert residuals(plain, x, np.append(y, v)) == (0, 0, 0)
    assert reader.manifest["objective"] == LOCAL.c @ x
    assert dlp.verify(folder / "problem.zarr", folder / "solution.zarr").confirmed


def test_the_solution_reads_from_the_specification():
    reader = PlainReader(REFERENCE / "solution.zarr")
    assert (reader.vector("x"), reader.vector("y")) == (X, Y)
    assert reader.manifest["objective"] == LP.c @ X + LP.offset
    fingerprint = PlainReader(REFERENCE / "problem.zarr").digest(without=["checksum", "folder"])
    assert reader.manifest["problem"] == fingerprint


def test_the_checkpoint_reads_from_the_specification():
    path = REFERENCE / "checkpoint.zarr"
    assert PlainReader(path).manifest["kind"] == "checkpoint"
    fingerprint = open_store(REFERENCE / "problem.zarr").fingerprint
    points = [([2, 3, 0.25, 0.5, 0.75], [1, 2, 0.5]), ([2.5, 4, 0, 0, 0.75], [1.25, 1.5, 0.25])]
    for sequence, save in enumerate(reversed(list(Checkpoint(path).saves()))):
        reader = PlainReader(path / f"save-{sequence}")
        assert (reader.manifest["sequence"], reader.manifest["problem"]) == (sequence, fingerprint)
        point = points.pop(0)
        assert (reader.vector("x"), reader.vector("y")) == point
        assert (save.solution.x.dense().tolist(), save.solution.y.tolist()) == point
    assert not points


def test_dlp_reads_the_references():
    store = open_store(REFERENCE / "problem.zarr")
    solution = open_solution(REFERENCE / "solution.zarr")
    assert_holds(store, LP)
    assert (solution.x.dense().tolist(), solution.y.tolist()) == (X, Y)
    assert (solution.status, solution.fingerprint) == ("optimal", store.fingerprint)


def test_dlp_still_writes_the_reference(tmp_path):
    reference = open_store(REFERENCE / "problem.zarr")
    write_store(tmp_path, reference)
    np.testing.assert_equal(PlainReader(tmp_path).problem(), fields_of(LP))
    assert open_store(tmp_path).fingerprint == reference.fingerprint


def test_appended_columns_read_from_the_specification(tmp_path):
    write_store(tmp_path, open_store(REFERENCE / "problem.zarr"))
    with Writer.append_to(tmp_path) as writer:
        writer.append(LP.c, LP.A, names=LP.column_names)
    assert np.array_equal(PlainReader(tmp_path).problem()["A"], np.hstack([LP.A, LP.A]))

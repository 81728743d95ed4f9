import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import zarr

from dlp.errors import StoreError
from dlp.model.vector import PIECE, DenseVector, SparseVector
from dlp.sources.problem import as_source
from dlp.storage import Solution, kind_of, open_solution, open_store, write_solution, write_store
from dlp.storage.vectors import CHUNK
from tests.source_checks import random_problem
from tests.storage.tampering import DAMAGE, recode, snapshot

X = SparseVector(3 * CHUNK + 5, np.array([0, CHUNK - 1, CHUNK, 3 * CHUNK + 4]), np.arange(1.0, 5))
SOLUTION = Solution("optimal", 1.5, X, np.array([0.0, -2.0]), None, None, {"passes": 3}, "abc")


@pytest.mark.parametrize(
    "x",
    [
        X,
        DenseVector(X.dense()),
        DenseVector(np.arange(PIECE + 3.0)),
        DenseVector(np.array([np.nan, np.inf, 0])),
        DenseVector(np.zeros(4)),
        DenseVector(np.empty(0)),
    ],
)
def test_round_trip_by_dlp_and_by_zarr(tmp_path, x):
    write_solution(tmp_path, replace(SOLUTION, x=x))
    found, group = open_solution(tmp_path), zarr.open_group(tmp_path, mode="r")
    for entries in (found.x.dense(), found.x.sparse().dense(), group["x"][:]):
        np.testing.assert_array_equal(entries, x.dense(), strict=True)
    assert found.y.tolist() == group["y"][:].tolist() == [0, -2]
    assert (found.status, found.objective, found.fingerprint) == ("optimal", 1.5, "abc")
    assert (found.row_ray, found.column_ray, found.summary) == (None, None, {"passes": 3})
    assert sorted(group) == ["x", "y"]
    assert kind_of(tmp_path) == "solution"


def test_a_pickled_vector_reads_any_part(tmp_path):
    write_solution(tmp_path, SOLUTION)
    x = pickle.loads(pickle.dumps(open_solution(tmp_path).x))
    for span in [(0, 0), (1, 1), (CHUNK - 1, CHUNK + 1), (5, 3 * CHUNK), (3 * CHUNK + 1, X.size)]:
        np.testing.assert_array_equal(x.part(*span), X.part(*span))


def test_a_vast_sparse_solution_is_small(tmp_path):
    x = SparseVector(5 * 10**9, np.array([7, 2**32 + 1]), np.array([1.0, 2.0]))
    write_solution(tmp_path, replace(SOLUTION, x=x))
    assert sum(map(len, snapshot(tmp_path).values())) < 500_000
    assert open_solution(tmp_path).x.sparse().indices.tolist() == [7, 2**32 + 1]
    assert zarr.open_group(tmp_path, mode="r")["x"][2**32 + 1] == 2


def test_non_finite_numbers_survive_in_strict_json(tmp_path):
    summary = {"gap": np.inf, "runs": [{"dual": np.float32("nan")}, np.int64(2)], "note": "NaN"}
    write_solution(tmp_path, replace(SOLUTION, objective=-np.inf, summary=summary))
    json.loads((tmp_path / "zarr.json").read_text(), parse_constant=pytest.fail)
    found = open_solution(tmp_path)
    assert found.objective == -np.inf
    np.testing.assert_equal(found.summary, summary)


def test_rays_are_kept_and_go_with_their_solution(tmp_path):
    write_solution(tmp_path, replace(SOLUTION, row_ray=np.array([1.0, -1.0]), column_ray=X))
    found = open_solution(tmp_path)
    assert found.row_ray.tolist() == [1, -1]
    np.testing.assert_array_equal(found.column_ray.dense(), X.dense())
    write_solution(tmp_path, SOLUTION, overwrite=True)
    assert sorted(zarr.open_group(tmp_path, mode="r")) == ["x", "y"]


def test_a_solution_can_replace_the_one_it_reads_from(tmp_path):
    write_solution(tmp_path, SOLUTION)
    again = replace(open_solution(tmp_path), status="inaccurate")
    with pytest.raises(StoreError, match="already holds a solution"):
        write_solution(tmp_path, again)
    write_solution(tmp_path, again, overwrite=True)
    np.testing.assert_array_equal(open_solution(tmp_path).x.dense(), X.dense())


def test_a_reader_of_a_replaced_solution_gets_an_error(tmp_path):
    write_solution(tmp_path, SOLUTION)
    reader = open_solution(tmp_path)
    write_solution(tmp_path, replace(SOLUTION, x=DenseVector(np.ones(X.size))), overwrite=True)
    with pytest.raises(StoreError, match="was replaced"):
        reader.x.dense()


def test_a_vector_that_fails_to_read_leaves_nothing(tmp_path):
    class Lost(DenseVector):
        def part(self, start, stop):
            raise ConnectionError

    with pytest.raises(ConnectionError):
        write_solution(tmp_path / "new", replace(SOLUTION, column_ray=Lost(np.ones(3))))
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_chunk_is_named(tmp_path, damage):
    write_solution(tmp_path, replace(SOLUTION, x=DenseVector(np.sqrt(np.arange(2 * CHUNK)))))
    DAMAGE[damage](tmp_path / "x/c/1")
    with pytest.raises(StoreError, match="damaged: the file x/c/1"):
        open_solution(tmp_path).x.dense()


def test_a_copy_recoded_by_zarr_still_reads(tmp_path):
    write_solution(tmp_path / "first", SOLUTION)
    recode(tmp_path / "first", tmp_path / "recoded", chunk=50_000)
    np.testing.assert_array_equal(open_solution(tmp_path / "recoded").x.dense(), X.dense())


def test_the_kinds_are_not_confused(tmp_path):
    write_solution(tmp_path / "solution", SOLUTION)
    write_store(tmp_path / "problem", as_source(random_problem()))
    with pytest.raises(StoreError, match="holds a solution, not a problem"):
        open_store(tmp_path / "solution")
    with pytest.raises(StoreError, match="holds a problem, not a solution"):
        open_solution(tmp_path / "problem")
    with pytest.raises(StoreError, match="will not replace"):
        write_solution(tmp_path / "problem", SOLUTION, overwrite=True)

import pickle
from dataclasses import replace

import dask.array
import numpy as np
import pytest
import zarr

import dlp
from dlp.storage import open_solution, open_store
from dlp.storage.stored_problem import source_of
from tests.lps import DIET
from tests.source_checks import assert_holds, random_problem
from tests.storage.tampering import snapshot

LP = random_problem()
COSTS = np.arange(40.0)


@pytest.fixture
def stored(tmp_path):
    dlp.write(tmp_path / "lp.zarr", LP, blocks=3)
    return dlp.open(tmp_path / "lp.zarr")


def fingerprint(problem):
    return source_of(problem).fingerprint


def test_a_variant_is_solved_verified_and_written_while_the_store_stays(tmp_path):
    dlp.write(tmp_path / "lp", DIET.problem)
    files = snapshot(tmp_path / "lp")
    original = dlp.open(tmp_path / "lp")
    variant = original.replace(row_lower=[5, 6]).replace(c=[2, 3, 1])

    result = dlp.solve(variant, output=tmp_path / "solution")
    assert result.objective == pytest.approx(16, rel=1e-8)
    assert dlp.verify(variant, tmp_path / "solution").confirmed
    assert not dlp.verify(original, tmp_path / "solution").confirmed
    assert open_solution(tmp_path / "solution").fingerprint == fingerprint(variant)

    dlp.write(tmp_path / "copy", variant)
    expected = replace(DIET.problem, row_lower=[5, 6], c=[2, 3, 1])
    assert_holds(open_store(tmp_path / "copy"), expected)
    assert snapshot(tmp_path / "lp") == files


@pytest.mark.parametrize("kind", ["list", "dask", "zarr", "memmap"])
def test_costs_of_any_kind_give_one_problem_here_and_in_a_pickle(stored, tmp_path, kind):
    np.save(tmp_path / "c.npy", COSTS)
    c = {
        "list": COSTS.tolist,
        "dask": lambda: dask.array.arange(40, chunks=7),
        "zarr": lambda: zarr.create_array(tmp_path / "c.zarr", data=COSTS, chunks=(7,)),
        "memmap": lambda: np.load(tmp_path / "c.npy", mmap_mode="r"),
    }[kind]()
    source = source_of(stored.replace(c=c, row_upper=None))
    copy = pickle.loads(pickle.dumps(source))
    assert_holds(copy, replace(LP, c=COSTS, row_upper=None))
    assert copy.shared
    assert copy.fingerprint == fingerprint(stored.replace(c=COSTS, row_upper=np.inf))


def test_each_change_has_its_own_fingerprint(stored, tmp_path):
    changes = [{}, {"c": 1}, {"c": 2}, {"row_lower": -5}, {"row_upper": 5}]
    assert len({fingerprint(stored.replace(**change)) for change in changes}) == len(changes)
    undone = stored.replace(row_upper=5).replace(row_upper=stored.row_upper)
    assert fingerprint(undone) == open_store(tmp_path / "lp.zarr").fingerprint


def test_a_problem_does_not_change_with_the_arrays_of_its_rows(stored):
    upper = stored.row_upper + 1
    variant = stored.replace(row_upper=upper)
    upper[:] = variant.row_upper[:] = stored.row_upper[:] = 9
    assert_holds(source_of(stored), LP)
    assert_holds(source_of(variant), replace(LP, row_upper=LP.row_upper + 1))
    assert repr(variant).endswith("lp.zarr: 5 rows x 40 columns, changed>")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"row_lower": [1, 2]}, r"row_lower has shape \(2,\)"),
        ({"row_lower": 5}, r"above row_upper\[0\]"),
        ({"c": COSTS[1:]}, r"c has shape \(39,\)"),
        ({"c": dask.array.zeros(41)}, r"c has shape \(41,\)"),
        ({"c": dask.array.from_array(np.where(COSTS == 33, np.nan, 0))}, r"c\[33\] is nan"),
    ],
)
def test_bad_changes_are_refused_at_once(stored, change, message):
    with pytest.raises(dlp.InputError, match=message):
        stored.replace(**change)

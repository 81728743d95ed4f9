"""What is set aside for a solve before it starts."""

from types import SimpleNamespace

import pytest

import dlp
from dlp.engine.memory import RUNTIME_BYTES
from dlp.model.options import Options
from dlp.solver.opening import formulate, provide
from dlp.solver.read_write import open_source

ROWS, LIMIT = 3000, 1_000_000_000
SUMS = 4 * 8 * ROWS**2  # one for each thread, their sum, and its factor


@pytest.fixture
def matching(tmp_path):
    """Its columns have one entry each, so only its groups make the Newton system dense."""
    dlp.generate.matching(path := tmp_path / "lp.zarr", 50_000, m=ROWS)
    options = Options(memory_limit=LIMIT, threads=2)
    with open_source(path) as source, formulate(source, options, newton=True) as opened:
        yield opened[0].lp, opened[1]


def test_the_plan_expects_the_dense_sums_that_groups_make(matching):
    assert matching[1].expected_bytes == SUMS


def test_one_small_matrix_does_not_give_away_the_room_of_the_next(matching):
    lp, plan = matching
    resources, cache = provide(lp, plan, SimpleNamespace(note=print)), lp.engines[0].cache
    with resources.stepping_on(lp):
        resources.claim(1000)
        assert cache.budget <= LIMIT - RUNTIME_BYTES - SUMS
        before = cache.budget
        resources.claim(SUMS + 1000)
        assert cache.budget == before - 1000

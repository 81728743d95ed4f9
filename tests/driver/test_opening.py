"""What is set aside for a solve before it starts."""

import dlp
from dlp.driver.convert import open_source
from dlp.driver.opening import formulate
from dlp.model.options import Options


def test_the_cache_leaves_room_for_the_dense_sums_that_groups_make(tmp_path):
    rows, limit = 3000, 1_000_000_000
    dlp.generate.matching(path := tmp_path / "lp.zarr", 50_000, m=rows)  # one entry to a column
    options = Options(memory_limit=limit, threads=2)
    with open_source(path) as source, formulate(source, options, dual=False, newton=True) as opened:
        plan = opened[1]
    # One for each thread, their sum, and its factor.
    assert plan.expected_bytes == 4 * 8 * rows**2
    assert plan.cache_beside(plan.expected_bytes, stepping=True) <= limit - 4 * 8 * rows**2

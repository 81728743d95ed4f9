"""Solving LPs whose columns a function makes."""

import os
from collections import Counter

import numpy as np
import pytest

import dlp
from dlp import InputError, StoreError
from dlp.sources.generated import Generated
from tests.clusters import client, hosts
from tests.lps import MIXED
from tests.sources.test_generated import in_parts
from tests.storage.tampering import snapshot

__all__ = ["client", "hosts"]


def blend(parts=8, width=50, cost=1.0, seen=lambda i: None):
    """One unit in all, from columns of which the cheapest costs `cost`."""

    def part(i):
        seen(i)
        return {"c": cost + (i + 1) * np.arange(width) + i, "A": np.ones((1, width))}

    return Generated(part, parts, 1, 1)


@pytest.mark.parametrize("method", ["auto", "golikov", "ipm"])
def test_the_answer_is_that_of_the_whole_lp(tmp_path, method):
    problem = in_parts(MIXED.problem, [0, 2, 2, 5])
    result = dlp.solve(problem, method, output=tmp_path)
    assert result.objective == pytest.approx(MIXED.objective)
    assert dlp.verify(problem, tmp_path).confirmed


def test_parts_are_kept_if_there_is_room_and_made_again_if_not():
    def makings(memory_limit):
        made = []
        problem = blend(16, 100_000, seen=made.append)
        result = dlp.solve(problem, "golikov", memory_limit=memory_limit, threads=1)
        assert (result.status, result.objective) == ("optimal", pytest.approx(1))
        return max(Counter(made).values())

    assert makings("2GB") == 2 < makings("60MB")


def test_a_checkpoint_knows_the_columns_and_holds_no_code(tmp_path):
    assert dlp.solve(blend(), checkpoint=tmp_path).status == "optimal"
    assert "from the checkpoint" in dlp.solve(blend(), checkpoint=tmp_path).message
    assert not any(b"blend" in data or b"pickle" in data for data in snapshot(tmp_path).values())
    with pytest.raises(StoreError, match="another problem"):
        dlp.solve(blend(cost=2), checkpoint=tmp_path)


def test_unseeded_randomness_is_caught():
    problem = Generated(lambda _: {"c": np.random.default_rng().random(), "A": [[1]]}, 3, 1, 1)
    with pytest.raises(InputError, match="part 0 gave other columns"):
        dlp.solve(problem)


def test_parts_are_made_on_the_workers_alone(tmp_path, client):
    driver = os.getpid()

    def seen(_):
        assert os.getpid() != driver

    result = dlp.solve(blend(seen=seen), "golikov", client=client, output=tmp_path)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1))
    assert dlp.verify(blend(seen=seen), tmp_path, client=client).confirmed
    with pytest.raises(InputError, match="part 3 raised ZeroDivisionError"):
        dlp.solve(blend(seen=lambda i: 1 / (i - 3)), client=client)

"""Long vectors between the user's order and a sorted one, against NumPy's indexing."""

import numpy as np
import pytest

from dlp.engine.launch import crew_for
from dlp.model.options import Options
from dlp.model.vector import DenseVector
from dlp.transforms.permutation import Permutation, as_range

SIZE, EDGES = 1000, [0, 0, 300, 400, 900]


@pytest.mark.parametrize("width", [64, SIZE, 5 * SIZE])
@pytest.mark.parametrize("held", [DenseVector, lambda entries: DenseVector(entries).sparse()])
def test_a_vector_goes_either_way(width, held):
    """One part is empty, one is a run, and 100 of the user's entries have no place."""
    random = np.random.default_rng(0)
    order = np.insert(100 + random.permutation(900)[:800], 300, np.arange(100))
    x = random.normal(size=SIZE) * (random.random(SIZE) < 0.7)
    with crew_for(Options(threads=2)) as crew:
        parts = crew.parts([as_range(each) for each in np.split(order, EDGES[1:-1])])
        permutation = Permutation(parts, EDGES, SIZE, width)
        assert np.array_equal(permutation.forward(held(x)).dense(), x[order])
        back = permutation.back(held(x[order])).dense()
        asked = random.permutation(900)[:50]
        assert np.array_equal(permutation.origins_of(asked), order[asked])
    assert np.array_equal(back, np.where(np.isin(np.arange(SIZE), order), x, 0.0))

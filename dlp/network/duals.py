"""The largest dual values of one side that those of the other allow: the c-transform.

A point with no allowed pair could have any value, and gets 0.
"""

import numpy as np

from dlp.model.block import Floats
from dlp.network.pairs import Pairs, on_the_driver
from dlp.network.points import Distances


def source_duals(pairs: Pairs, v: Floats) -> Floats:
    return _finite(pairs.price(np.zeros(pairs.shape[0]), v, 1).floors)


def sink_duals(pairs: Pairs, u: Floats) -> Floats:
    costs = pairs.costs
    if isinstance(costs, Distances) and costs.in_boxes:  # whose passes skip pairs
        flipped = Distances(costs.Y[pairs.sinks], costs.X[pairs.sources], costs.metric)
        with on_the_driver(flipped, pairs.threads) as turned:
            return source_duals(turned, u)
    floors = pairs.price(u, np.zeros(pairs.shape[1]), 1).sink_floors
    assert floors is not None
    return _finite(floors)


def _finite(floors: Floats) -> Floats:
    return np.where(floors < np.inf, floors, 0.0)

"""POT on one saved problem, for transport.py. It needs only NumPy and POT.

python benchmarks/transport_peer.py PROBLEM.npz {matrix,lazy}
"""

import json
import sys
import time

import numpy as np
import ot

UNLIMITED = 2**31 - 1


def main(path: str, how: str) -> None:
    """POT is ten times as fast on images once the points are shuffled, which is not timed."""
    problem, rng = dict(np.load(path)), np.random.default_rng(0)
    rows, columns = (rng.permutation(np.flatnonzero(problem[side])) for side in "ab")
    a, b = problem["a"][rows], problem["b"][columns]
    if "cost" in problem:
        cost = problem.pop("cost")[np.ix_(rows, columns)]
    else:
        X, Y = problem["X"][rows], problem["Y"][columns]
    started = time.perf_counter()
    if how == "lazy":
        objective, log = ot.lp.emd2_lazy(X, Y, a, b, numItermax=UNLIMITED, log=True)
    else:
        cost = ot.dist(X, Y) if "X" in problem else cost
        objective, log = ot.emd2(a, b, cost, numItermax=UNLIMITED, log=True)
    seconds = time.perf_counter() - started
    if log["warning"]:
        sys.exit(f"POT did not finish: {log['warning']}")
    print(json.dumps([seconds, float(objective)]))


if __name__ == "__main__":
    main(*sys.argv[1:])

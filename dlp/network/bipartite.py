"""Whether a graph is bipartite, from its edges in any order."""

from dlp.kernels.sparse import Indices
from dlp.support.jit import kernel


@kernel
def separate(first: Indices, second: Indices, leaders: Indices) -> bool:
    """Put the two ends of each edge on opposite sides, or return False at an odd cycle.

    This is union-find over claims: 2 k says that node k is on the left, and 2 k + 1 on the right.
    Claims that hold together get the same leader, which is the least of them. Loops are ignored.
    """
    for edge in range(first.size):
        if first[edge] != second[edge]:
            one, other = _leader(leaders, 2 * first[edge]), _leader(leaders, 2 * second[edge] + 1)
            if one == other ^ 1:
                return False
            low, high = (one, other) if one < other else (other, one)
            leaders[high], leaders[high ^ 1] = low, low ^ 1
    for claim in range(leaders.size):
        leaders[claim] = leaders[leaders[claim]]
    return True


@kernel
def _leader(leaders: Indices, claim: int) -> int:
    while leaders[claim] != claim:
        leaders[claim] = leaders[leaders[claim]]
        claim = leaders[claim]
    return claim

"""The task graph of one round: a task for each shard, and a binary tree that sums their results."""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from dask.highlevelgraph import HighLevelGraph, MaterializedLayer

from dlp.engine.cluster import tasks
from dlp.engine.cluster.messages import Report

Key = tuple[str, int]


@dataclass(frozen=True)
class Leaf:
    worker: str
    task: Callable[[], Report]


def reduction(leaves: Sequence[Leaf]) -> tuple[HighLevelGraph, Key]:
    """The graph and the key of its root.

    The tree's shape depends only on the number of leaves, and so the digits do. Every task is
    pinned strictly, since one that was stolen would have to read and replay its whole shard.
    """
    token = uuid.uuid4().hex  # Dask would answer a key that it knows with the old result
    graph: dict[Key, Any] = {}
    places: dict[Key, list[str]] = {}

    def add(first: int, last: int) -> Key:
        if last - first == 1:
            key = (f"dlp-shard-{token}", first)
            graph[key] = (leaves[first].task,)
        else:
            middle = (first + last) // 2
            key = (f"dlp-merge-{token}", middle)
            graph[key] = (tasks.merge, add(first, middle), add(middle, last))
        places[key] = [leaves[first].worker]
        return key

    root = add(0, len(leaves))
    layer = MaterializedLayer(graph, annotations={"workers": places.get})
    return HighLevelGraph({token: layer}, {token: set()}), root

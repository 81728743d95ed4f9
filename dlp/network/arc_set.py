"""The working set of arcs: its size, its order, and which arcs join and leave."""

import math

import numpy as np

from dlp.certify.transport import Arcs
from dlp.model.block import Flags, Floats, Integers
from dlp.monitoring.deadline import heed
from dlp.network import tuning
from dlp.network.simplex import Flow


def width(shape: tuple[int, int]) -> float:
    """The unit in which `tuning` counts arcs."""
    return math.sqrt(shape[0] * shape[1])


def driver_bytes(shape: tuple[int, int]) -> int:
    return int(tuning.POINT_BYTES * sum(shape) + tuning.WIDTH_BYTES * width(shape))


def offered(shape: tuple[int, int], count: int) -> int:
    """How many arcs a pass finds for each source. Among few sinks, most have only one of use."""
    return max(3, round(count * shape[1] / width(shape)))


def least(values: Floats, count: float) -> Flags:
    """Flags for so many of the least values."""
    flags = np.full(values.size, values.size <= count)
    if values.size > count:
        flags[np.argpartition(values, int(count))[: int(count)]] = True
    return flags


def pruned(flow: Flow, count: float) -> Flow:
    """With only so many nonbasic arcs, those that are nearest to being attractive."""
    heed()
    nonbasic, kept = np.flatnonzero(~flow.basic), flow.basic.copy()
    kept[nonbasic] = least(flow.reduced(flow.arcs[nonbasic]), count)
    return flow.on(kept)


def _keys(arcs: Arcs, flow: Flow) -> Integers:
    return arcs.sources * flow.shape[1] + arcs.sinks


def in_order(flow: Flow) -> Flow:
    heed()
    return flow.on(np.argsort(_keys(flow.arcs, flow), kind="stable"))


def absent(arcs: Arcs, flow: Flow) -> Arcs:
    """Those that are not in the set, which is in order, and each of them once."""
    heed()
    keys, first = np.unique(_keys(arcs, flow), return_index=True)
    present = np.append(_keys(flow.arcs, flow), -1)
    return arcs[first[present[np.searchsorted(present[:-1], keys)] != keys]]

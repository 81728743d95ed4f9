"""Summing up over the problems: signed-rank tests and performance profiles."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from dlp.experiments.comparison.entry import MERITS, RATE, Entry
from dlp.model.block import Floats

Entries = Mapping[str, Sequence[Entry]]
"""By method, each with an entry for every problem, in the same order."""


@dataclass(frozen=True)
class RankTest:
    statistic: str
    first: str
    second: str
    problems: int  # on which the two differ
    rank_sum: float  # the thesis's T, but negative whenever the first method is the better
    p_value: float  # two-sided
    confidence: float  # 1 - p, with the sign of `rank_sum`


def rank_tests(entries: Entries, tol: float) -> list[RankTest]:
    return [
        rank_test(name, entries[first], entries[second], tol)
        for name in (RATE, *MERITS)
        for first, second in itertools.combinations(entries, 2)
    ]


def rank_test(name: str, first: Sequence[Entry], second: Sequence[Entry], tol: float) -> RankTest:
    """Wilcoxon's. Values within `tol`, as the gap measures it, are equal: two optima are a tie."""
    losses = []
    for ours, theirs in zip(first, second, strict=True):
        a, b = ours.figures.get(name, math.nan), theirs.figures.get(name, math.nan)
        if abs(a - b) > tol * (1 + abs(a) + abs(b)):  # false if either is missing or infinite
            losses.append(b - a if name == RATE else a - b)
    rank_sum = float(np.sign(losses) @ stats.rankdata(np.abs(losses)))
    p_value = float(stats.wilcoxon(losses).pvalue) if losses else 1.0
    confidence = float(np.sign(rank_sum)) * (1 - p_value) + 0.0
    methods = first[0].method, second[0].method
    return RankTest(name, *methods, len(losses), rank_sum, p_value, confidence)


def performance_ratios(entries: Entries, cost: str) -> dict[str, Floats]:
    """Dolan and More's: each cost over the least on its problem, and infinite if not solved."""
    costs = np.array(
        [[e.figures[cost] if e.solved else np.inf for e in runs] for runs in entries.values()]
    )
    ratios = np.full(costs.shape, np.inf)
    np.divide(costs, costs.min(axis=0), out=ratios, where=np.isfinite(costs))
    return dict(zip(entries, ratios, strict=True))

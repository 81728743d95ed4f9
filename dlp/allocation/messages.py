"""A status in the words of the table."""

from collections.abc import Callable

import numpy as np

from dlp.allocation.conflicts import LimitConflict
from dlp.allocation.formulation import TableLP
from dlp.allocation.nesting import FEW_KEYS
from dlp.allocation.request import AllocationRequest, rows_in_words
from dlp.allocation.rules import Limits
from dlp.allocation.tables import Table
from dlp.allocation.tables.table import quoted
from dlp.model.block import Floats, Integers
from dlp.model.status import Status
from dlp.whole.scoreboard import Ground
from dlp.whole.verdict import WholeVerdict

LIMITS_NAMED = 5

MINOR = 1e-6
"""A limit with less than this share of the largest weight in a proof is there only as noise."""


def why_infeasible(
    table: Table, request: AllocationRequest, lp: TableLP, conflict: LimitConflict
) -> str:
    if request.group is not None and (short := lp.short):
        row, size = short.first
        group, place = table.cell(int(row), request.group)
        others = f", and {short.count - 1:,} more have too few" if short.count > 1 else ""
        return (
            f"{request.group} {quoted(group)} ({place}) has only {rows_in_words(size)}, "
            f"but must get at least {request.at_least:g}{others}"
        )
    limits, ray, weights = lp.limits, conflict._ray, conflict._weights
    needed = weights > MINOR * weights.max(initial=0.0)

    # A limit with many keys in the proof is named as a whole, beside limits with few.
    counts = dict(zip(limits.rules, map(np.count_nonzero, limits.split(needed)), strict=True))
    given = request.quota_in_words
    if any(0 < count <= LIMITS_NAMED for count in counts.values()):
        for title, rule in limits.rules.items():
            if counts[title] > FEW_KEYS:
                needed[limits.spans[title]] = False
                given.append(f"{title} for {counts[title]:,} of its {len(rule):,} keys")

    def name(i: int) -> str:
        row = limits.row(i)
        side = f"at least {row.lower:,.12g}" if ray[i] > 0 else f"at most {row.upper:,.12g}"
        return f"{row.name} {side}"

    rows = np.flatnonzero(needed)
    rows = rows[np.argsort(-weights[rows], kind="stable")]
    subject = "this limit cannot" if rows.size == 1 else "these limits cannot all"
    return f"{subject} be kept{' with ' * bool(given)}{' and '.join(given)}: {_some(rows, name)}"


def whole_answer(found: WholeVerdict, objective: float) -> str:
    kept, bound = "every share is 0 or 1 and every limit is kept", found.bound
    if bound is None:
        return f"{kept}, but no bound was proved, so the loss is unknown"
    rests = "" if found.ground is Ground.RELAXATION else f"; {found.grounds}"
    if found.status is Status.OPTIMAL:
        return f"{kept}, and no whole answer is better by more than the gap{rests}"
    loss = abs(bound - objective)
    most = f"{loss:.6g} ({100 * loss / abs(bound):.2g}%)" if bound else f"{loss:.6g}"
    return f"{kept}; it is not proven best, but none is better by more than {most}{rests}"


def no_whole_answer(
    request: AllocationRequest, limits: Limits, broken: Floats, is_proved: bool
) -> str:
    """`broken` is not 0 on the limits' broken rows. If there is none, the quota was broken."""

    def name(i: int) -> str:
        return f"{limits.row(i).name} {limits.row(i).bounds_in_words}"

    named = _some(np.flatnonzero(broken), name) or f"the rule of {request.quota_in_words[0]}"
    others = "and HiGHS's search shows that there is none" if is_proved else "though one may exist"
    return (
        f"rounding found no whole answer that keeps every limit, {others}, so the shares are "
        f"the LP's; its last try broke {named}"
    )


def _some(rows: Integers, name: Callable[[int], str]) -> str:
    rest = f"; and {rows.size - LIMITS_NAMED:,} more" if rows.size > LIMITS_NAMED else ""
    return "; ".join(map(name, rows[:LIMITS_NAMED].tolist())) + rest

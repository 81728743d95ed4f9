"""A status in the words of the table."""

import numpy as np

from dlp.allocation.coupling import Row
from dlp.allocation.formulation import TableLP
from dlp.allocation.request import AllocationRequest
from dlp.allocation.result import bounds_text
from dlp.allocation.tables import Table
from dlp.allocation.tables.table import quoted
from dlp.model.block import Floats

LIMITS_NAMED = 5

MINOR = 1e-6
"""A limit with less than this share of the largest weight in a proof is there only as noise."""


def why_infeasible(
    table: Table, request: AllocationRequest, lp: TableLP, ray: Floats, units: Floats
) -> str:
    if request.group is not None and (short := lp.short).count:
        name, place = table.cell(int(short.row), request.group)
        others = f", and {short.count - 1:,} more have too few" if short.count > 1 else ""
        return (
            f"{request.group} {quoted(name)} ({place}) has only {_rows(short.size)}, "
            f"but must get at least {request.at_least:g}{others}"
        )
    weights = abs(ray) * units
    named = []
    for i in np.argsort(-weights, kind="stable"):
        if weights[i] > MINOR * weights.max():
            row = lp.coupling.rows[i]
            side = f"at least {row.lower:,.12g}" if ray[i] > 0 else f"at most {row.upper:,.12g}"
            named.append(f"{row.name} {side}")
    subject = "this limit cannot" if len(named) == 1 else "these limits cannot all"
    return f"{subject} be kept{_quota(request)}: {_some(named)}"


def whole_answer(optimal: bool, objective: float, bound: float | None) -> str:
    kept = "every share is 0 or 1 and every limit is kept"
    if optimal:
        return f"{kept}, and the objective reaches the LP's optimum"
    if bound is None:
        return f"{kept}, but the LP's optimum was not reached, so the loss is unknown"
    loss = abs(bound - objective)
    relative = f" ({100 * loss / abs(bound):.2g}%)" if bound else ""
    return f"{kept}; it is not proven best, but none is better by more than {loss:.6g}{relative}"


def no_whole_answer(broken: list[Row]) -> str:
    named = _some([f"{row.name} {bounds_text(row)}" for row in broken])
    return (
        "rounding found no whole answer that keeps every limit, though one may exist, so the "
        f"shares are the LP's; its last try broke {named}"
    )


def _quota(request: AllocationRequest) -> str:
    least, most = request.at_least, request.at_most
    if request.group is None or (least, most) == (0, np.inf):
        return ""
    if most == np.inf:
        count = f"at least {_rows(least)}"
    elif least in (0, most):
        count = f"{'exactly' if least else 'at most'} {_rows(most)}"
    else:
        count = f"{least:g} to {most:g} rows"
    return f" with {count} for each {request.group}"


def _rows(count: float) -> str:
    return "1 row" if count == 1 else f"{count:g} rows"


def _some(names: list[str]) -> str:
    rest = f"; and {len(names) - LIMITS_NAMED:,} more" if len(names) > LIMITS_NAMED else ""
    return "; ".join(names[:LIMITS_NAMED]) + rest

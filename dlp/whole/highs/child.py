"""The program of a child: it reads orders from standard input, and writes reports."""

import math
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, BinaryIO

import highspy
import numpy as np

from dlp.whole.highs.messages import SMALLEST_ENTRY, SearchOrder, SearchReport

SECONDS_BETWEEN_BOUNDS = 0.5

_Status = highspy.HighsModelStatus
_CUT_SHORT = (_Status.kSolutionLimit, _Status.kTimeLimit)


def search(order: SearchOrder, report: Callable[[SearchReport], None]) -> None:
    highs, reported_at = _loaded(order), time.monotonic()

    def on_answer(event: Any) -> None:
        report(SearchReport(np.array(event.data_out.mip_solution), -math.inf))

    def on_pause(event: Any) -> None:
        nonlocal reported_at
        if time.monotonic() - reported_at >= SECONDS_BETWEEN_BOUNDS:
            reported_at = time.monotonic()
            if math.isfinite(bound := event.data_out.mip_dual_bound):
                report(SearchReport(None, bound))

    highs.cbMipImprovingSolution.subscribe(on_answer)
    highs.cbMipInterrupt.subscribe(on_pause)
    highs.run()
    status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    bound = -math.inf
    if status == _Status.kInfeasible:
        bound = math.inf
    elif status == _Status.kOptimal or status in _CUT_SHORT:
        bound = info.mip_dual_bound
    x = np.array(solution.col_value) if solution.value_valid and bound < math.inf else None
    is_complete = status not in _CUT_SHORT
    report(SearchReport(x, bound, True, is_complete, highs.getRunTime()))


def _loaded(order: SearchOrder) -> Any:
    highs: Any = highspy.Highs()
    effort = order.effort
    settings = {
        "output_flag": False,
        "threads": 1,
        "mip_max_nodes": effort.nodes,
        "mip_abs_gap": effort.gap,
        "mip_rel_gap": effort.relative_gap,
        "mip_feasibility_tolerance": effort.tolerance,
        "small_matrix_value": SMALLEST_ENTRY,
        "time_limit": effort.seconds,
        "mip_find_analytic_centre": False,
        "mip_pscost_minreliable": 8 if effort.is_thorough else 0,
        "mip_pool_soft_limit": 10_000 if effort.is_thorough else 1,
        "random_seed": effort.seed,
        "mip_allow_restart": effort.is_thorough,
        "mip_detect_symmetry": effort.is_thorough,
        "mip_heuristic_run_rins": effort.is_thorough,
        "mip_heuristic_run_rens": effort.is_thorough,
        "mip_heuristic_run_root_reduced_cost": effort.is_thorough,
        "mip_heuristic_run_feasibility_jump": order.start is None,
    }
    for name, value in settings.items():
        highs.setOptionValue(name, value)
    highs.passModel(
        order.c.size,
        order.row_lower.size,
        order.data.size,
        highspy.MatrixFormat.kColwise,
        highspy.ObjSense.kMinimize,
        order.offset,
        order.c,
        order.lower,
        order.upper,
        order.row_lower,
        order.row_upper,
        order.indptr,
        order.indices,
        order.data,
        order.integer.astype(np.int32),
    )
    if order.start is not None:
        highs.setSolution(order.c.size, np.arange(order.c.size, dtype=np.int32), order.start)
    return highs


def _listen(pipe: BinaryIO, orders: "SimpleQueue[SearchOrder]") -> None:
    """The pipe closes when the driver ends, however that comes about. So then does the child."""
    try:
        while True:
            orders.put(pickle.load(pipe))
    finally:
        os._exit(0)


def main() -> None:
    reports = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # for whatever HiGHS prints unasked

    def report(message: SearchReport) -> None:
        pickle.dump(message, reports, pickle.HIGHEST_PROTOCOL)
        reports.flush()

    orders: SimpleQueue[SearchOrder] = SimpleQueue()
    threading.Thread(target=_listen, args=(sys.stdin.buffer, orders), daemon=True).start()
    while True:
        search(orders.get(), report)


if __name__ == "__main__":
    main()

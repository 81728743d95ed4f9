"""Handing a model to HiGHS."""

from typing import Any

import highspy
import numpy as np

from comparison.model import Model


def holding(model: Model, **options: Any) -> highspy.Highs:
    solver = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        if solver.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS refuses {name}={value!r}")
    none = np.empty(0, np.int32)
    solver.addRows(model.A.shape[0], model.row_lower, model.row_upper, 0, none, none, np.empty(0))
    add_columns(solver, model.A, model.c, model.lower, model.upper)
    solver.changeObjectiveOffset(model.offset)
    return solver


def add_columns(solver: highspy.Highs, A: Any, c: Any, lower: Any, upper: Any) -> None:
    solver.addCols(c.size, c, lower, upper, A.nnz, A.indptr[:-1], A.indices, A.data)


def status(solver: highspy.Highs) -> str:
    return solver.modelStatusToString(solver.getModelStatus()).lower()

"""Small jobs that between them call every kernel, with the types that real ones do.

A kernel's types follow from its callers, so a list of signatures would go stale where these do
not. tests/cli/test_compile.py fails if a kernel is not reached.
"""

import importlib.util
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import (
    csc_array,
    csr_array,
    diags_array,
    eye_array,
    hstack,
    kron,
    random_array,
    vstack,
)

import dlp
from dlp.formats.keys import KeyNumbering
from dlp.interfaces.model import ToolModel
from dlp.kernels import conjugate, matrix
from dlp.linalg import elimination
from dlp.methods.registry import METHODS
from dlp.model.block import Block
from dlp.simplex.subproblems import solve_each
from dlp.simplex.tableau import Tableau
from dlp.simplex.wide import solve_by_sifting
from dlp.sources import subproblems
from dlp.support.drafts import temporary_folder
from dlp.support.jit import KERNELS
from dlp.transforms.decomposition.forest import MergeForest
from dlp.transforms.decomposition.orders import Order
from dlp.transforms.dual import multiplier_box
from dlp.transforms.presolve import activity
from dlp.whole.first_order import RoughRelaxation
from dlp.whole.program import Program

STEPS = 3
"""Each job takes this many steps, by which time a method has called all its kernels."""

_LP = "min\n x + 2 y\nst\n a: x + y >= 1.5\nbounds\n x <= 1\nend\n"
_FIXED_MPS = """NAME
ROWS
 N  cost
 G  a row
COLUMNS
    x         cost      1              a row     1
ENDATA
"""


def _solve(problem: Any, method: str = "auto", **keywords: Any) -> dlp.Result:
    return dlp.solve(problem, method, threads=1, **keywords)


def _feasible(A: Any, upper: float = np.inf, used: float = 0.3) -> dlp.Problem:
    random = np.random.default_rng(0)
    b = A @ (random.random(A.shape[1]) * (random.random(A.shape[1]) < used))
    return dlp.Problem(random.random(A.shape[1]), A, b, b, upper=upper)


def _columns(rows: int, cols: int, length: int, uniform: bool = False) -> csc_array:
    """So many entries in each, in random rows."""
    random = np.random.default_rng(0)
    first, gaps = random.integers(rows, size=(cols, 1)), (cols, length)
    places = (first + random.integers(1, rows // length + 1, gaps).cumsum(axis=1)) % rows
    values = np.ones(places.size) if uniform else random.uniform(0.5, 2, places.size)
    return csc_array((values, places.ravel(), length * np.arange(cols + 1)), shape=(rows, cols))


def _subproblems() -> None:
    W = kron(eye_array(4), csc_array([[1.0, 1, 0], [0, 1, 1]]), format="csc")
    own, c = subproblems.assemble(W, np.ones(8), np.ones(8)), np.ones(12)
    data = own, c, (0 * c, c), (own.lower, own.upper)
    solve_each(*data, solve_each(*data).bases)
    solve_by_sifting(*data, None, None)
    subproblems.by_rows(own, c.size)
    stage, demands = dlp.Problem(1, [[1.0]], 0, np.inf), np.arange(4000.0)[:, None]
    _solve(dlp.TwoStage(stage, stage, [[1.0]], {"row_lower": demands}))


def _files() -> None:
    with temporary_folder("compile") as folder:
        for name, text in (("a.lp", _LP), ("a.mps", _FIXED_MPS)):
            with open(path := os.path.join(folder, name), "w") as file:
                file.write(text)
            dlp.write(path + ".zarr", path)
        dlp.write(path := os.path.join(folder, "b.mps"), os.path.join(folder, "a.lp.zarr"))
        _solve(path, output=os.path.join(folder, "x.csv"))


def _sparse() -> None:
    for length in (2, 5, 9):
        for uniform in (False, True):
            _solve(_feasible(_columns(20, 40, length, uniform)), "ipm", max_iter=STEPS)
    for uniform in (False, True):
        problem = _feasible(_columns(20, 30_000, 3, uniform))
        _solve(problem, "ipm")
        _solve(problem, "golikov", vertex=True)
    _solve(dlp.generate.golikov(None, 500, 20_000).problem, "golikov")
    _solve(dlp.generate.boxed(None, 10, 20_000, density=0.3).problem)


def _dense() -> None:
    for cols in (8, 20_000):
        _solve(dlp.generate.boxed(None, 4, cols).problem, vertex=True)
        _solve(_feasible(np.random.default_rng(0).random((4, cols))), "golikov")


def _without_optimum() -> None:
    A = _columns(6, 12, 2)
    _solve(dlp.Problem(np.ones(12), A, upper=1, row_lower=1e3, row_upper=np.inf))
    _solve(dlp.Problem(-np.ones(12), A, row_lower=1, row_upper=np.inf))
    _solve(dlp.Problem([1e14, 1e-9], [[1e9, 1], [1, 1e-9]], [1e12, 1], np.inf), vertex=True)


def _explanations() -> None:
    problem = _feasible(_columns(6, 12, 2))
    _solve(problem, "ipm", vertex=True)
    dlp.ranging(problem, _solve(problem, vertex=True), threads=1)


def _many_rows() -> None:
    grid = dlp.generate.grid(None, 3600, 14_400).problem
    _solve(grid, vertex=True)
    _solve(grid, "golikov", max_iter=STEPS)
    band = diags_array([1.0, 2.0, 4.0], offsets=[0, 1, 2], shape=(600, 600))
    A = hstack([band, band.T, np.random.default_rng(0).random((600, 2))], format="csc")
    _solve(_feasible(A, upper=1.0, used=1.0), "ipm", max_iter=STEPS)
    _solve(_feasible(_columns(600, 2000, 8)), "ipm", max_iter=STEPS)
    _solve(_feasible(_columns(2000, 6000, 8)), max_iter=STEPS, memory_limit="40MB")


def _rare_paths() -> None:
    """Only a large or a lengthy job would come to these, so they are called as it would."""
    first, ones = np.zeros(1, np.int64), np.ones(1)
    A = matrix.arrays(matrix.unit_columns(1, first, ones))
    activity.extremes(*A, 1, ones, ones)
    activity.pulls(*A, ones)
    activity.needed_duals(*A, ones, ones, ones > 0)
    conjugate.times(*conjugate.scaled(*A, first, ones, first, ones), ones, ones)
    elimination.compress(np.eye(2))
    multiplier_box([1.0, 2.0], [1.0, -1.0])
    _ = MergeForest(Order.of_columns(1)) + MergeForest(Order.of_columns(1))
    KeyNumbering().has(np.zeros(2, np.uint64))
    tableau = Tableau(Block(0, matrix.unit_columns(1, first, ones), ones, ones, ones), (ones, ones))
    tableau.start_at_basis(first, ones)
    tableau.add_columns(Block(0, matrix.unit_columns(1, first, ones), ones, ones, ones), ones)
    tableau.add_rows(csr_array([[1.0, 1.0]]), ones, ones)
    tableau.restore_basis(tableau.saved_basis())


def _methods() -> None:
    problem = _feasible(_columns(6, 20, 2), upper=2.0)
    for name in METHODS:
        if name != "karmarkar":  # which takes only its own form, and has barrier's kernels
            _solve(problem, name, max_iter=40)


def _squared_groups() -> None:
    problem = dlp.generate.coupons(None, 6000)
    for q in (-1e-5, -1.0):  # for samples and a band, and for Newton steps on all groups
        _solve(problem.replace(quadratic=q))


def _groups() -> None:
    problem = dlp.generate.coupons(None, 6000)
    _solve(problem, vertex=True)
    _solve(problem, "golikov", max_iter=STEPS)
    choices = kron(eye_array(1200), np.ones((1, 3)))
    A = vstack([choices, random_array((200, 3600), density=0.01, rng=0)], format="csc")
    random, bounds = np.random.default_rng(0), [1] * 1200 + [9] * 200
    for order in (np.arange(3600), random.permutation(3600)):
        _solve(dlp.Problem(-random.random(3600), A[:, order], -np.inf, bounds))


def _private_columns() -> None:
    for length in (1000, 100):  # the linking part is dense, and then sparse
        linking = hstack([_columns(1000, 5, length), _columns(1000, 1, 500)])
        A = hstack([linking, eye_array(1000), -eye_array(1000)], format="csc")
        _solve(_feasible(A), "ipm", max_iter=STEPS)


def _found_subproblems() -> None:
    own = kron(eye_array(1000), csc_array([[1.0, 1, 0], [0, 1, 1]]))
    A = hstack([_columns(2000, 40, 20), own], format="csc")
    _solve(_feasible(A[:, np.random.default_rng(0).permutation(A.shape[1])]), max_iter=STEPS)


def _coupled_subproblems() -> None:
    own = kron(eye_array(17_000), csc_array([[1.0, 1, 0], [0, 1, 1]]))
    A, c = _columns(2, own.shape[1], 1), np.random.default_rng(0).random(own.shape[1])
    local = dlp.LocalRows(own, 1, np.tile([1, 2], 17_000))
    _solve(dlp.Problem(c, A, -np.inf, 12_000, local=local))


def _modelling_tools() -> None:
    """The least t^2 with t = x - 1 and x >= 2. Tools differ in the width of their indices."""
    A, free = csc_array([[-1.0, 1.0], [0.0, 1.0]]), np.full(2, np.inf)
    sides = np.array([1.0, 2.0]), np.array([1.0, np.inf])
    for width in (np.int32, np.int64):
        A.indptr, A.indices = A.indptr.astype(width), A.indices.astype(width)
        ToolModel(np.zeros(2), A, *sides, -free, free, quadratic=np.eye(2)[0]).solve({"threads": 1})


def _tables() -> None:
    if importlib.util.find_spec("pyarrow") is None:  # then no solve can need these kernels
        return
    import pyarrow

    values, costs = np.random.default_rng(0).random((2, 300))
    table = pyarrow.table({"user": np.arange(300) % 100, "value": values, "cost": costs})
    budget = dlp.Limit("cost", upper=10)
    dlp.allocate(table, maximize="value", group="user", limits=budget, whole=True, threads=1)


def _whole_numbers() -> None:
    """A rough relaxation is taken only where a dive would last minutes, so it is called for."""
    A, ones = csc_array([[3.0, 5.0, 7.0]]), np.ones(3)
    _solve(dlp.Problem(-ones, A, -np.inf, 11, upper=1), whole=True)
    rows, numbers = (np.zeros(1), np.ones(1)), (np.arange(3), np.arange(1))
    program = Program(ones, 0.0, A, *rows, 0 * ones, ones, ones > 0, *numbers)
    RoughRelaxation(program, ones, np.zeros(1)).solve()


def _transport() -> None:
    random = np.random.default_rng(0)
    costs = random.random((160, 160))
    for limit in (None, "10MB"):  # the second has no room for all pairs, as in a large problem
        for dimensions, metric in ((1, None), (2, None), (6, None), (6, "cityblock")):
            X, Y = random.random((2, 300, dimensions))
            dlp.transport(points=(X, Y), metric=metric, threads=1, memory_limit=limit)
        repeated = X.round()[:, :2], Y.round()[:, :2]
        dlp.transport(points=repeated, threads=1, memory_limit=limit)
        dlp.transport(cost=costs, threads=1, memory_limit=limit)
        dlp.transport(cost=csc_array(costs), threads=1, memory_limit=limit)
    ones, eye = np.ones((1, 160)), eye_array(160)
    _solve(dlp.Problem(costs.ravel(), vstack([kron(eye, ones), kron(ones, eye)]).tocsc(), 1, 1))


def widen_indices() -> None:
    """A job with so many rows would be slow, so this widens the signatures that are known."""
    for each in KERNELS:
        each.widen_indices()


SCENES: dict[str, Callable[[], None]] = {
    "model files": _files,
    "sparse columns": _sparse,
    "dense columns": _dense,
    "modelling tools": _modelling_tools,
    "LPs without an optimum": _without_optimum,
    "explanations": _explanations,
    "many rows": _many_rows,
    "the papers' methods": _methods,
    "groups": _groups,
    "groups with squares": _squared_groups,
    "private columns": _private_columns,
    "subproblems": _subproblems,
    "subproblems among plain rows": _found_subproblems,
    "subproblems with coupling rows": _coupled_subproblems,
    "whole numbers": _whole_numbers,
    "tables": _tables,
    "transport": _transport,
    "rare paths": _rare_paths,
    "over 65,536 rows": widen_indices,
}

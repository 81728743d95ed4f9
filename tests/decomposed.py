"""Small LPs made of subproblems, both as plain rows and as blocks with local rows."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

import dlp
from dlp.model.block import Block
from dlp.model.source import Outline
from dlp.model.vector import DenseVector
from dlp.sources.arrays.pieces import sparse_columns
from dlp.sources.held import HeldBlocks
from dlp.sources.subproblems import assemble
from tests.lps import INF


@dataclass(frozen=True)
class Decomposed:
    """The first `rows` of `plain` are not local, and its first `linking` columns link."""

    plain: dlp.Problem
    rows: int
    linking: int
    edges: np.ndarray  # the row and the column at which each subproblem starts, and then the ends

    def source(self, blocks=2):
        return Blocks(self, blocks)

    def as_if_plain(self, result):
        """A result of its `source`, with the duals and the ray over all rows."""
        if result.y.size == self.plain.shape[0]:
            return result
        rays = result.local_ray is not None and DenseVector(np.append(result.ray, result.local_ray))
        return replace(result, y=np.append(result.y, result.local_duals), _ray=rays or result._ray)


class Blocks(HeldBlocks):
    shared = True

    def __init__(self, lp, blocks):
        p, m, k = lp.plain, lp.rows, lp.linking
        A = sparse.csc_array(p.A)

        def block(first, last, local=None):
            own = A[:m, first:last]
            vectors = (np.array(v[first:last]) for v in (p.c, p.lower, p.upper))
            entries = sparse_columns(m, own.indptr, own.indices, own.data)
            return Block(first, entries, *vectors, local=local)

        held = [block(0, k)] if k else []
        cuts = lp.edges[np.unique(np.linspace(0, len(lp.edges) - 1, blocks + 1).astype(int))]
        for (top, first), (bottom, last) in zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True):
            W, T = A[top:bottom, first:last], A[top:bottom, :k].tocsr() if k else None
            sizes = np.diff(lp.edges[(top <= lp.edges[:, 0]) & (lp.edges[:, 0] <= bottom)], axis=0)
            owners = tuple(np.repeat(np.arange(len(sizes)), each) for each in sizes.T)
            bounds = p.row_lower[top:bottom], p.row_upper[top:bottom]
            held.append(block(first, last, assemble(W, *bounds, top - m, T, owners)))
        bounds = p.row_lower[:m], p.row_upper[:m]
        super().__init__(held, Outline(*bounds, (), p.maximize, p.offset, linking=k > 0))


def decomposed(
    seed, count=6, rows=2, linking=0, coupled=None, shared=False, fault=None, real=False
):
    """It has an optimum unless a `fault` is named: a point meets all rows, and duals all columns.

    Rows and columns have every kind of bound. With `shared`, all subproblems have one matrix.
    "infeasible" and "unbounded" draw the rows' bounds or the costs anyhow, so those are likely.
    Unless the entries are `real`, they are halves, and much ties.
    """
    random = np.random.default_rng(seed)
    coupled = not linking if coupled is None else coupled

    def entries(m, n, share=0.6):
        values = random.normal(size=(m, n)) if real else random.integers(-3, 4, (m, n)) / 2
        return values * (random.random((m, n)) < share)

    shapes = random.integers([1, 2], [5, 8], (count, 2))
    parts = [entries(*shape) for shape in shapes]
    if shared:
        shapes, parts = shapes[[0] * count], parts[:1] * count
    edges = np.cumsum([(rows, linking), *shapes], axis=0)
    m, n = edges[-1]
    own = entries(rows, n - linking, 0.4 * coupled)
    lower_part = [sparse.csr_array(entries(m - rows, linking)), sparse.block_diag(parts)]
    A = sparse.vstack([np.hstack([entries(rows, linking), own]), sparse.hstack(lower_part)]).tocsc()
    A.eliminate_zeros()

    def around(values, kinds):
        """Bounds that hold the values, and multipliers that have bounds to rest on."""
        below, above = random.integers(0, 3, (2, values.size)) * (kinds != 4)
        lower = np.where(np.isin(kinds, (1, 3)), -INF, values - below)
        upper = np.where(np.isin(kinds, (0, 3)), INF, values + above)
        signs = np.choose(kinds, [1, -1, *[random.choice([-1, 1], values.size)] * 3])
        return lower, upper, signs * random.uniform(0, 2, values.size) * (kinds != 3)

    x = random.integers(-2, 5, n).astype(float)
    lower, upper, z = around(x, random.choice(5, n, p=[0.5, 0.1, 0.3, 0.05, 0.05]))
    activity = A @ x + (random.normal(0, 6, m) if fault == "infeasible" else 0)
    row_lower, row_upper, y = around(activity, random.choice(5, m, p=[0.35, 0.35, 0.1, 0, 0.2]))
    c = y @ A + z + (random.normal(0, 2, n) if fault == "unbounded" else 0)
    sense = -1 if seed % 3 == 0 else 1
    plain = dlp.Problem(sense * c, A, row_lower, row_upper, lower, upper, sense < 0, seed % 4)
    return Decomposed(plain, rows, linking, edges)


def cut_anyhow(plain, seed, linking=True, coupled=False):
    """Any LP with some of its columns as linking ones, or some of its rows as coupling ones, and
    the rest as one subproblem. None if that leaves it no row or no column."""
    random, (m, n) = np.random.default_rng(seed), plain.shape
    k = int(random.integers(1, max(2, n))) * linking
    columns, A = random.permutation(n), sparse.csc_array(plain.A)
    is_outside = np.diff(A[:, columns[k:]].tocsr().indptr) == 0
    is_outside |= coupled & (random.random(m) < 0.4)
    rows = np.argsort(~is_outside, kind="stable")
    if k == n or is_outside.all():
        return None
    bounds = (
        plain.row_lower[rows],
        plain.row_upper[rows],
        plain.lower[columns],
        plain.upper[columns],
    )
    plain = dlp.Problem(
        plain.c[columns], A[rows][:, columns], *bounds, plain.maximize, plain.offset
    )
    top = int(is_outside.sum())
    return Decomposed(plain, top, k, np.array([(top, k), (m, n)]))

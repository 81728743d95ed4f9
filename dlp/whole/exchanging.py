"""Ejection chains on a pool whose columns are all 0 or 1, and whose local rows count them."""

import numpy as np
from scipy.sparse import csc_array

from dlp.certify.passes import supported
from dlp.model.block import Floats
from dlp.transforms.row_sizes import RowSizes
from dlp.whole.local_search import ChosenColumns, LocalSearch, Quota
from dlp.whole.state import SearchState
from dlp.whole.tactics import Tactic
from dlp.whole.tuning import INTEGRALITY


class Exchanging(Tactic):
    name = "chains"

    def __init__(self, state: SearchState) -> None:
        """A column that is in no group makes one of its own."""
        super().__init__(state)
        program, self._rows = state.pool.program, state.task.lp.rows
        self._has_begun = state.best is not None and np.array_equal(state.best, state.pool.base)
        W = program.A[self._rows :]
        groups = W.shape[0] + np.arange(program.cols)
        groups[np.flatnonzero(np.diff(W.indptr))] = W.indices
        self._order = np.argsort(groups, kind="stable")
        self._sizes = np.unique(groups, return_counts=True)[1]
        least, most = np.zeros(self._sizes.size), np.ones(self._sizes.size)
        least[: W.shape[0]] = np.ceil(program.row_lower[self._rows :] - INTEGRALITY)
        most[: W.shape[0]] = np.floor(program.row_upper[self._rows :] + INTEGRALITY)
        self._quota = Quota(*(each.clip(0, self._sizes).astype(np.int64) for each in (least, most)))
        self._A = A = csc_array(program.A[: self._rows][:, self._order])
        A.sort_indices()
        self._units = RowSizes.of_entries(A.indices, A.data, self._rows).means

    @staticmethod
    def applies(state: SearchState) -> bool:
        program, lp = state.pool.program, state.task.lp
        if not (lp.rows and lp.local_rows) or lp.subproblems or not (implied := program.implied()):
            return False
        is_binary = (
            program.integer & (program.lower == 0) & (program.upper >= 1) & (implied[1] <= 1)
        )
        return bool(is_binary.all() and (program.A[lp.rows :].data == 1).all())

    def step(self) -> None:
        """The first starts from the relaxation, unless the search has started from an answer."""
        state = self._state
        centre, self._has_begun = state.best if self._has_begun else None, True
        search = self._search_from(self._rounded() if centre is None else centre)
        try:
            if search.mend():
                search.improve(0.0)
        finally:  # a limit comes between two chains
            x = np.empty(self._order.size)
            x[self._order] = search.chosen
            has_gained = state.offer(x, self.name, centre)
        self._conclude(self._order.size, has_gained)

    def _rounded(self) -> Floats:
        """Each group takes its largest shares, as many as they add up to."""
        shares, starts = self._state.pool.relaxed[self._order], np.cumsum(self._sizes) - self._sizes
        counts = np.round(np.add.reduceat(shares, starts)).clip(self._quota.least, self._quota.most)
        order = np.lexsort((-shares, np.repeat(starts, self._sizes)))
        x = np.empty(shares.size)
        x[self._order[order]] = np.arange(shares.size) < np.repeat(starts + counts, self._sizes)
        return x

    def _search_from(self, x: Floats) -> LocalSearch:
        program, rows, chosen = self._state.pool.program, self._rows, x[self._order] == 1
        choice = ChosenColumns(self._sizes, self._quota, program.c[self._order], chosen, self._A)
        bounds = program.row_lower[:rows], program.row_upper[:rows]
        y = supported(self._state.pool.duals[:rows], *bounds)
        levels = self._A @ chosen.astype(np.float64), np.zeros(rows)
        return LocalSearch(choice, y, levels, bounds, self._units, self._state.random)

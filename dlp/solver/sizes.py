"""How many columns sifting works on. Each size is a function of the LP's shape, m x n."""

import math

from dlp.engine.memory import STATE_BYTES
from dlp.screening.edges import FIRST_WIDTH
from dlp.screening.working_set import BATCH_PER_ROW, LEAST_BATCH
from dlp.solver.survey import Decomposition, Shape

SMALL_LP = 10**7
"""Rows times entries and columns. Up to this, the pivots take less time than ipm's thirty steps."""

FEWEST_BATCHES = 4
"""The working set of an LP with fewer batches of columns would hold most of them."""

ENTRY_BYTES = 24
"""For each entry of the set: in the set, and in the copy that the method works on."""

LOCAL_ENTRY_BYTES = 100
"""For each entry in a subproblem's rows: four copies, and its share of the rows and factors."""

FREE_SHARE = 1 / 250
"""A round's hundred sweeps over this share of the columns cost less than one pass over all."""

FACTOR_SHARE = 1 / 6000
"""A sweep over this many times m^3 columns costs less than a factorisation."""

LARGEST_BATCH_SHARE = 1 / 20
"""Of the columns. However cheap a larger batch, the set would soon hold most of them."""

LARGEST_BATCH_PER_ROW = 200
"""More columns to a row make a round no easier."""

DEPTH = 4
"""For ipm, the set holds the columns with this many times m smallest |reduced costs|."""

ENTRIES_PER_ROW = 40
"""A sample with fewer entries to a row seldom meets equations."""

SLACK_SHARE = 1 / 8
"""Where most rows are inequalities, a sample of this share of the columns meets them."""

SAMPLED_UNITS = 100
"""To a row. A sample of so many estimates y several times better than the last one."""

FEWEST_SAMPLED_UNITS = 50
"""With fewer to a row, a sample often cannot meet the rows."""

SAMPLE_SHARE = 1 / 6
"""Of the columns. A larger sample saves too little over stepping on all of them."""


EDGE_SAMPLE = 5
"""Times sqrt(m n), for subproblems. A sample then takes a little longer to solve than to draw."""

SAMPLED_SUBPROBLEMS = 0.5
"""To a row. Even wide ones each lean on some rows, so a sample needs at least so many."""

FEWEST_SUBPROBLEMS = 2
"""To a row. With fewer, the samples' y does not close in until they hold every subproblem."""

LEAST_EDGE_SAMPLE = 8000
"""The steps on a smaller sample of subproblems are mostly overhead."""


def is_narrow(shape: Shape) -> bool:
    return shape.cols <= FEWEST_BATCHES * LEAST_BATCH


def is_small(shape: Shape) -> bool:
    return shape.rows * (shape.nonzeros + shape.cols) <= SMALL_LP


def capacity(shape: Shape, budget: int) -> int:
    """How many columns the driver can work on within so many bytes."""
    if own := shape.subproblems:
        entries = ENTRY_BYTES * shape.nonzeros + LOCAL_ENTRY_BYTES * own.nonzeros
        return budget // (STATE_BYTES + entries // max(1, shape.cols))
    return budget // (STATE_BYTES + ENTRY_BYTES * shape.nonzeros // max(1, shape.cols))


def batch_for_rounds(shape: Shape) -> int:
    """How many columns a pass adds. More mean fewer passes and easier rounds."""
    m, n = shape.rows, shape.cols
    cheap = min(max(FACTOR_SHARE * m**3, FREE_SHARE * n), LARGEST_BATCH_PER_ROW * m)
    return max(BATCH_PER_ROW * m, LEAST_BATCH, int(min(cheap, LARGEST_BATCH_SHARE * n)))


def batch_for_ipm(shape: Shape) -> int:
    """The first set for an interleaved run, and the most that a pass adds to it."""
    m, n = shape.rows, shape.cols
    filling = ENTRIES_PER_ROW * m * n // max(1, n, shape.nonzeros)
    size = max(DEPTH * m, filling, int(min(FREE_SHARE * n, LARGEST_BATCH_PER_ROW * m)))
    return max(LEAST_BATCH, min(size, int(SLACK_SHARE * n)) if 2 * shape.inequalities > m else size)


def sample_for_y(shape: Shape, capacity: int) -> int:
    """The columns in a sample that estimates y, or 0 if sampling would not pay.

    A sample of s columns misplaces about n sqrt(m / s), so sizes of order sqrt(m n) balance the
    samples against the band of columns that is left in doubt.
    """
    m, n = shape.rows, shape.cols
    one_to_a_row = m * n / (shape.groups or max(1, n))  # the columns of m units
    balanced = (2 if shape.groups else 4) * math.sqrt(m * n)  # a step on groups is twice as dear
    wanted = max(balanced, SAMPLED_UNITS * one_to_a_row, LEAST_BATCH)
    count = int(min(wanted, SAMPLE_SHARE * n, capacity / 4))
    return count if count >= FEWEST_SAMPLED_UNITS * one_to_a_row else 0


def sample_of_edges(shape: Shape, own: Decomposition, capacity: int) -> int:
    """The same for subproblems."""
    m, n = shape.rows, shape.cols
    width = min(n, FIRST_WIDTH * own.rows) / own.count  # of a subproblem in the first sample
    wanted = max(EDGE_SAMPLE * math.sqrt(m * n), SAMPLED_SUBPROBLEMS * m * width, LEAST_EDGE_SAMPLE)
    count = int(min(wanted, capacity / 4))
    pays = wanted <= SAMPLE_SHARE * n and own.count >= FEWEST_SUBPROBLEMS * m
    return count if pays and count >= FEWEST_SAMPLED_UNITS * m else 0

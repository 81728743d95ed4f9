"""The constants of the Newton system's solvers, each with its reason."""

# The sum A D A'

SPARSE_ROWS = 512
"""Below this, a dense sum and its factor take milliseconds, and an order is not worth finding."""

SPARSE_FILL = 1 / 16
"""From there on, the sum is held sparse while its upper triangle fills this share of m x m."""

SUM_ENTRY_BYTES = 24
"""Of a sparse sum: a value and an index, in the sum and in the one that is to replace it."""

# Dense columns, which are held apart

DENSE_COLUMN = 4
"""A column with this many times sqrt(m) entries is dense. It would add 8 m to A D A'."""

APART_SHARE, MOST_APART = 0.1, 1000
"""Columns are held apart up to this share of the rows, and this number. k of them cost k^2 m slow
flops, so that more would take about as long as a dense factor."""

LONG_COLUMN, FEW_LONG = 50, 100
"""Columns of so many entries are long. If they are few, they may all be held apart, since it costs
little, and long columns in scattered rows can tie all those rows together."""

TIED_ROWS, CUBES_PER_ROW = 3000, 300
"""That is done if a dense factor of the rows that they may tie would matter, and would take ten
times as long as holding them apart. The sum of their lengths' cubes measures the latter."""

APART_ROW_BYTES = 24
"""For each row of a column apart: two vectors of the product form, and one while it is made."""

# The dense factor

RELATIVE_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-9, 1e-6, 1e-3)
"""Shares of the diagonal added to it, in turn, until rounding leaves every pivot positive."""

PARALLEL_ROWS = 1200
"""Below this, waking BLAS's threads costs as much as they save."""

LEAST_PIVOT = 0.5
"""No exact pivot's square is below the shift. One below this share of it is rounding error."""

RANK_TOLERANCE = 1e-13
"""Eigenvalues below this share of C's size count as zero. It is some hundreds of roundings."""

SHIFT_REFINEMENTS = 2
"""Each multiplies the shift's error by shift / eigenvalue."""

# The sparse factor

SAMPLED_ROWS, SPARSE_SHARE, FEW_NEIGHBOURS = 32, 0.25, 0.1
"""A matrix that was summed as an array is ordered if, of some sampled rows, this share meet at
most that share of the others."""

ORDERING_FLOPS, ORDERING_BYTES = 40_000, 100
"""Ordering takes as long as so many of LAPACK's flops, and so many bytes, for each entry."""

APART_FLOPS = 10
"""The product form takes as long as so many of LAPACK's flops, for each of its own."""

UPDATES_FLOPS = 100
"""Times m^2: as long as a dense factor takes to follow the few columns that change in a step."""

SHRUNK = 0.7
"""With under this share of its entries, a matrix is no longer taken to be like an earlier one."""

DENSE_ROW = 10
"""A row with this many times sqrt(m) neighbours goes last unasked. It would lie in every separator,
and slow the search for them."""

WIDEST_SUPERNODE = 256
"""Columns of a supernode. BLAS is at full speed by then, and a wider square wastes more."""

FREE_ZEROS, ZERO_SHARE = 4, 0.1
"""A supernode may store so many zeros, and this share more, to be wide enough for BLAS."""

FLOPS_PER_FLOP, FACTOR_ENTRY_FLOPS = 1.3, 200
"""A factorisation and its solves take as long as LAPACK does for so many flops, for each flop of
their own and for each entry of L."""

FACTOR_ROW_BYTES = 80
"""For the order, the tree and the vectors of a factorisation."""

PIECE_WORK = 1e7
"""In flops. A smaller piece is done in about the time that it takes to hand to a thread."""

UNBROKEN_FLOPS = 2e10
"""About half a second of one core. Longer work is cut up, so that the deadline can stop it."""

NARROWEST_PANEL = 128
"""Columns of a dense factor that are found at a time. With fewer, BLAS is far from full speed."""

PIECES_PER_THREAD = 4
"""Subtrees are cut so fine that threads end at about the same time."""

# Conjugate gradients

ITERATIVE_FLOPS = 8e5
"""For each entry: four solves of 5,000 steps take as long as so many of LAPACK's flops."""

SLOW_FLOPS = 2e11
"""A factor of fewer takes a few seconds, which is not worth the risk of inexact steps."""

STEP_ENTRY_FLOPS = 40
"""LAPACK does so many in the time that a step of conjugate gradients spends on one entry."""

FEWEST_STEPS, TRIAL_STEPS = 20, 300
"""Conjugate gradients are tried if a factorisation's time is worth the first so many steps."""

MOST_STEPS = 5000
"""Of a solve that has no factor to turn to. Its method then goes on from an inexact direction."""

LARGEST_SHARE = 0.25
"""Of m^2. So many entries, with their copies, take the memory of a dense A D A'."""

FREE_SHARE = 0.125
"""A solve goes past its tolerance for this share of a pass's work, lest it cost a Newton step."""

EXACT = 1e-12
"""The share of |g| that is left by a solve that stands in for a direct one."""

ENERGY = 1e-4
"""The relative error of a direction, in the matrix's norm, that leaves its step as long."""

PRECONDITIONING, NESTED_PASSES = 1e-2, 30
"""The held columns differ from the whole matrix by more than the first, so a closer solve with them
is wasted. But such a solve varies, and more passes than the second stay conjugate to one another
only under a fixed preconditioner."""

HELD_ENTRIES_PER_ROW = 50
"""Of columns that do not all fit, the heaviest are held up to this. Each row then has so many
among the others that their diagonal stands in well for them."""

FEWEST_HEAVY, FIRST_HEAVY, MOST_HEAVY = 0.4, 2.0, 4.0
"""Columns to a row. A factor of fewer is no better than the diagonal, and more are seldom heavy."""

SHRINKAGE, GROWTH = 0.75, 1.25
"""Of the number of columns: when their factor is too large, and when the last was not quick."""

DIAGONAL_STEPS, QUICK_STEPS = 1000, 50
"""The first so many steps take as long as ordering a factor. Once a factor has met its goals in the
second so many, the next matrix's diagonal is given no more."""

"""The constants of the Newton system's solvers, each with its reason.

Time is counted in flops of LAPACK's dense Cholesky factorisation, and m is the number of rows.
"""

# The sum A D A'

SPARSE_ROWS = 512
"""With fewer rows, a dense sum and its factor take milliseconds, and no order is sought."""

SPARSE_FILL = 1 / 16
"""A larger sum is held sparse while its upper triangle has at most this share of m^2 entries."""

SUM_ENTRY_BYTES = 24
"""An entry of a sparse sum: a value and an index, in the sum and in the one that replaces it."""

# Dense columns, which are held apart from the sum

DENSE_COLUMN = 4
"""A column with this many times sqrt(m) entries is dense. It would add 8 m entries to A D A'."""

APART_SHARE = 0.1
"""At most this many columns to a row are held apart. k of them cost k^2 m slow flops, so that more
would take about as long as a dense factor."""

MOST_APART = 1000
"""No more columns than this are held apart, however many rows there are."""

LONG_COLUMN = 50
"""A column with so many entries is long. Long columns in scattered rows tie those rows together."""

FEW_LONG = 100
"""Up to so many long columns cost little to hold apart, even if they are not dense."""

TIED_ROWS = 3000
"""Long columns are held apart only if they may tie so many rows, whose dense factor matters."""

CUBES_PER_ROW = 300
"""The cubes of their lengths must also add up to this many times m. Their fill then costs ten
times as much as holding them apart."""

APART_ROW_BYTES = 24
"""A row of a column that is held apart: in two vectors of the product form, and a temporary."""

APART_FLOPS = 10
"""The time of one flop of the product form, which does not use BLAS."""

# The dense factor

RELATIVE_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-9, 1e-6, 1e-3)
"""Shares of the diagonal added to it, in turn, until rounding leaves every pivot positive."""

PARALLEL_ROWS = 1200
"""With fewer rows, waking BLAS's threads costs as much as they save."""

NARROWEST_PANEL = 128
"""A large factor is found at least so many columns at a time, since BLAS is slow on fewer."""

LEAST_UPDATED_PIVOT = 0.5
"""An update has failed if a pivot's square falls below this share of the shift. Without rounding
it could not fall below the shift."""

UPDATES_FLOPS = 100
"""Times m^2, the time that it takes to update a factor for the few columns that a step changes."""

RANK_TOLERANCE = 1e-13
"""Eigenvalues below this share of the largest diagonal entry count as zero. It is some hundreds
of roundings."""

SHIFT_REFINEMENTS = 2
"""Steps of refinement that undo a shift. Each multiplies the error by shift / eigenvalue."""

# The sparse factor

SAMPLED_ROWS = 32
"""So many rows are looked at, to tell whether a matrix that was summed as an array is sparse."""

FEW_NEIGHBOURS = 0.1
"""A sampled row is sparse if at most this share of its entries are nonzero."""

SPARSE_QUANTILE = 0.25
"""The matrix is worth ordering if this share of the sampled rows are sparse."""

ORDERING_FLOPS = 40_000
"""The time that it takes to order a matrix, for each of its entries."""

METIS_BYTES = 100
"""The memory that METIS takes to order a grid, for each entry of the upper triangle."""

COLAMD_BYTES = 160
"""The same for COLAMD, whose matrix has a row for each edge. It was measured at 130 to 170."""

SHRUNK = 0.7
"""After a matrix has proved to fill too much, only one with under this share of its entries is
worth ordering."""

DENSE_ROW = 10
"""A row with this many times sqrt(m) neighbours is put last before the rest are ordered. It would
lie in every separator, and slow the search for them."""

WIDEST_SUPERNODE = 256
"""The most columns of a supernode. BLAS is at full speed by then, and a wider one wastes more."""

ZERO_SHARE = 0.1
"""This share of a supernode's entries may be zeros, so that it is wide enough for BLAS."""

SUPERNODAL_FLOPS = 1.3
"""The time of one flop of a sparse factorisation."""

FACTOR_ENTRY_FLOPS = 200
"""The time that a factorisation and its solves spend on each entry of L, beside their flops."""

FACTOR_ROW_BYTES = 80
"""A row of a factorisation: its place in the order, in the tree and in the vectors."""

PIECE_WORK = 1e7
"""The least flops that are given to a thread. Fewer take no longer than handing them over."""

PIECES_PER_THREAD = 4
"""The tree is cut into so many pieces for each thread, so that all end at about the same time."""

UNBROKEN_FLOPS = 2e10
"""About half a second of one core. Longer work is cut up, so that the deadline can stop it."""

# Conjugate gradients, tried before a factor

STEP_ENTRY_FLOPS = 40
"""The time that a step of conjugate gradients spends on one entry."""

FEWEST_STEPS = 20
"""They are tried only if a dense factorisation would take as long as so many steps."""

TRIAL_STEPS = 300
"""A trial ends after so many steps, however long a factorisation would take."""

LARGEST_SHARE = 0.25
"""Columns are held up to this share of m^2 entries, which take the memory of a dense A D A'."""

# Conjugate gradients, in place of a factor

MOST_STEPS = 5000
"""A solve ends after so many steps, and its method goes on from an inexact direction."""

ITERATIVE_FLOPS = 4 * MOST_STEPS * STEP_ENTRY_FLOPS
"""The most time that the four solves of a Newton step can take, for each entry."""

SLOW_FLOPS = 2e11
"""A factor of fewer flops takes a few seconds, and is always preferred to inexact steps."""

EXACT = 1e-12
"""The share of |g| that a solve may leave if it stands in for a direct one."""

ENERGY = 1e-4
"""The relative error that a direction may have in the matrix's norm, without a shorter step."""

HELD_ENTRIES_PER_ROW = 50
"""If the columns do not all fit, the heaviest are held up to so many entries a row. The others are
then so many that their diagonal stands in well for them."""

PRECONDITIONING = 1e-2
"""The relative error of a solve with the held columns, as a preconditioner. They differ from the
whole matrix by more."""

NESTED_PASSES = 30
"""That solve differs from step to step, so after so many passes the directions are no longer
conjugate. A fixed preconditioner then takes over."""

# The factor of the heaviest columns, as a preconditioner

DIAGONAL_STEPS = 1000
"""It is sought after so many steps with the diagonal alone, which take as long as ordering it."""

QUICK_STEPS = 50
"""If the last one met its goals in so many steps, the next matrix's diagonal is given no more."""

MOST_HEAVY = 2.0
"""It has at most so many columns to a row. More are seldom heavy."""

FEWEST_HEAVY = 0.4
"""It has at least so many columns to a row. With fewer it is no better than the diagonal."""

SHRINKAGE = 0.75
"""Its columns are cut to this share while it is too dear, and grow back if it was not quick."""

"""The constants by which a run is steered, each with its reason."""

# One run of a method

WORTH_CERTIFYING = 100.0
"""A point is certified once its estimates are within this factor of the tolerance."""

AMPLE = 1e-2
"""An optimal point whose gap is not this far inside the tolerance gets one more iteration.
Convergence is superlinear by then, so that buys two or more digits of the objective."""

DIVERGENCE = 1e3
"""The dual objective has diverged once it exceeds the primal by this many times its usual size."""

ROUGHLY_FEASIBLE = 0.1
"""With a larger primal error, few groups are undecided only as y runs off along a ray."""

MOST_STEPS = 20_000
"""Ends a method that creeps on without ever meeting its own rule for a stall."""

# The choice of method

WIDE = 32
"""Columns per row from which golikov leads: its steps touch only the columns in use."""

DEAR_ROWS = 250
"""From so many rows, the factorisations that golikov saves make up for a narrow working set."""

GOLIKOV_STEPS = 60
"""A golikov step costs at most half an ipm step, and ipm takes about thirty whatever the LP.
Handing over after this many therefore at most doubles the time of the better choice."""

ITERATIVE_GOLIKOV_STEPS = 600
"""Where no factor fits, a step of ipm takes four solves of many more steps of conjugate gradients,
on all the columns. It then costs twenty of golikov's or more."""

GOLIKOV_GROUPS = 200
"""Groups to a row from which golikov leads. Its steps cost a third of ipm's, and among so many
groups it takes no more of them. On fewer, its last steps are hardly more than pivots."""

DECIDING_STEPS = 150
"""For golikov, to leave few groups undecided. ipm's fifty would take as long."""

MANY_ROWS, CHECKED_ERROR = 2000, 1e-3
"""Among so many rows, a working set as a rule still lacks a few columns of the optimum, and its own
is then far harder to reach. Pricing at this error brings them in."""

NEARLY_SINGULAR_STEPS = 6
"""What such a step counts as towards that. It is hardly more than a pivot."""

NEAR = 1e-5
"""A method that stalls with residuals under this is near an optimum, and is finished from there.
Further away, it is more likely than not that the LP has none."""

FINISHING_STEPS = 500
"""For golikov, from where ipm has stalled. If so many do not do, pivots are the quicker way."""

SAMPLED_ENTRIES, ENTRIES_PER_ROW, LEAST_COLUMNS = 3000, 6, 24
"""A sample so large closes many cycles of rows and columns."""

DEPTH = 8
"""Steps from a row to its columns and on to their rows, which reach most of such a sample."""

TIED_SHARE, SAME = 0.05, 1e-11
"""Whole numbers tie in far more than this share of cycles, and measured ones in none."""

LOOSE = 1e4
"""A box is as good as none if crossing it would move a row by so many times the row's bound."""

# Presolve

PRESOLVE_ROWS = 500
"""With fewer rows, a whole solve takes little longer than presolve would."""

PRESOLVE_SET_ROWS = 5000
"""A working set is presolved anew in each round, which pays only beside a dear factorisation."""

PRESOLVE_WIDTH = 300
"""Entries and columns to a row. Screening solves a wider LP in little more time than presolve
would take to copy and examine it."""

SURVEYED_WIDTH = 12
"""From so many columns to a row, a presolve that finds nothing would add a tenth to the solve. So
one pass first tells whether there is anything to find."""

PRESOLVE_BYTES = 256
"""For each entry, column and row: A by rows and by columns, and a reduction's temporaries."""

PRESOLVE_GAIN = 0.03
"""Unless this share of the rows or of the entries goes, the LP is solved as it is."""

# Doubt

DOUBT = 10.0
"""In tolerances. A point with more is not called optimal unless a basis confirms it."""

SMALL_DOUBT, SMALL_NONZEROS = 1e-4, 2000
"""For an LP so small, a basis costs next to nothing and is sought for much less. That also catches
what no scaling shows, such as two rows that differ in their ninth digit."""

# Diagnosis

AUXILIARY_TOL = 1e-9
"""It does not follow `tol`, since a loose solve needs as good a ray."""

NOISE_LEVELS = (1e-9, 0.0, 1e-14, 1e-6)
"""A ray is tried with its entries below each of these, relative to the largest, set to zero."""

PURIFYING_STEPS = 8
"""A ray that can be purified is as a rule exact after one or two."""

TIGHT = 1e-6
"""A sum under this share of its terms is held at 0, or a step might give it the wrong sign."""

PURIFYING_SHIFT = 1e-12
"""The columns of B have unit norm, so this is a little above the rounding error of the system."""

VANISHED = 1e-2
"""An entry of a ray that one step shrinks to this share was noise."""

NEGLIGIBLE = 1e-11
"""An auxiliary optimum this near zero, in the LP's scales, shows that there is no ray."""

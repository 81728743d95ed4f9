"""The constants of the simplex method, each with its reason."""

# Crossover

FACE_PER_ROW = 10
"""A pass gathers so many columns for each row. Fewer seldom hold an optimal basis."""

LEAST_FACE = 2000
"""A pass gathers at least so many columns. Pivots on fewer are no quicker."""

COLUMN_BYTES, NONZERO_BYTES = 400, 80
"""What the driver needs for each, with the scaled copy and the temporaries."""

ATTRACTIVE = 2e-15
"""A column joins if its reduced cost has the wrong sign by this share of its terms: more than the
rounding of a basis's y can explain."""

MOST_CROSSOVER_ROUNDS = 400
"""Only cycling should reach this."""

# The tableau

SCALING_SWEEPS = 4
"""Of geometric means, which by then have all but settled."""

FEASIBILITY = 1e-9
"""The quick pivots hold a basis to this, and leave the rest to the precise ones."""

NOISE = 1e-4
"""Of the tolerance times the largest value. No variable is held to less, whatever its units."""

# The factor

MOST_UPDATES = 64
"""After so many, applying them costs as much as a new factor would save."""

SPARSE_ROWS = 3000
"""From so many rows, solves that follow a sparse basis's nonzeros save more than they cost."""

ETAS_PER_ROW = 0.02
"""Such a basis is factorised anew after so many updates. Each solve glances at every one."""

DENSE_SHARE = 0.25
"""A matrix with more of its entries nonzero goes to LAPACK rather than to SuperLU."""

SINGULAR = 1e-11
"""A diagonal entry of U that is smaller, in a matrix of entries up to 1, is rounding error."""

# The first basis

STABLE = 0.5
"""A column takes a row only by an entry of at least this share of its largest."""

# Pushes

CHOSEN_PIVOT = 1e-3
"""Where a pivot is a matter of choice, it is at least this share of its column's largest entry."""

CRASH_ROWS, CRASH_GROWTH = 1000, 1e5
"""From so many rows a triangular basis saves time, unless its inverse has entries as large as the
second: each pivot of a long chain may be sound, and their product not."""

INDEPENDENT = 1e-6
"""A row of the tableau with no larger entry is taken for that of a redundant equation."""

# Ratio tests

PIVOT = 1e-7
"""A smaller entry of the tableau blocks nothing: a basis with it would be nearly singular."""

LEEWAY = 0.5
"""The share of a tolerance that a step may use up. The rest is left for rounding."""

STEADY = 1e-2
"""A long dual step is cut short to gain a pivot that is larger by the inverse of this."""

# Quick pivots

TURNS = 12
"""By then the shifts have decayed to nothing."""


FIRST_SHIFT, SHIFT_DECAY = 300.0, 0.2
"""In tolerances. A shift must be well above 1 to break the ties that Harris's test sees."""

STEPS_PER_ROW, LEAST_STEPS = 20, 1000
"""A turn's limit, beyond a step for each variable. Only cycling should reach it."""

LAST_RESORT_PIVOT = 1e-9
"""Where no column could join, a poor pivot is better than leaving a row unmet."""

RAY_NOISE = 1e-12
"""Of a ray's largest entry. Smaller ones would make every column in their rows seem to help."""

LARGEST_WEIGHT = 1e6
"""Devex weights only grow, and start afresh when they have lost their meaning."""

AGREEMENT = 1e-4
"""A pivot is computed twice, by row and by column. If they differ by more, the factor is stale."""

# Refined solves

REFINEMENTS = 30
"""Two or three do as a rule. Each gains as many digits as the condition number leaves."""

PROBES, SAFETY = 3, 4.0
"""So many random right-hand sides are seldom all this much too small."""

FLOOR = 1e3
"""In roundings of a rounding of the largest entry: what refinement leaves of an exact zero."""

# Precise pivots

LARGEST_EXCUSE = 1e-11
"""Beside huge numbers even 1 is within the uncertainty. No error above this, in the user's units
and relative to 1 + its own bound or cost, is let pass while a pivot could remove it."""

NEGLIGIBLE_GAIN = 1e-9
"""Of the objective. Nor is a reduced cost let pass that could gain more before a bound stops it."""

DOUBTFUL = 100.0
"""An error that no pivot removes is put down to the data if it is within so many uncertainties."""

PRECISE_STEPS_PER_ROW, LEAST_PRECISE_STEPS = 10, 500
"""Only cycling should reach this limit."""

# Rounding x

MOVES = 8
"""Each takes the variable that cancels most of what is left. Coarse ones cancel only a part."""

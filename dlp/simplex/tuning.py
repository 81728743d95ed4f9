"""The constants of the simplex method, each with its reason."""

# Crossover

FACE_PER_ROW = 10
"""A pass gathers so many columns for each row. Fewer seldom hold an optimal basis."""

LEAST_FACE = 2000
"""A pass gathers at least so many columns. Pivots on fewer are no quicker."""

COLUMN_BYTES = 400
"""The driver needs so many bytes for a column that it pivots on, with its temporaries."""

NONZERO_BYTES = 80
"""It needs so many more for each entry, with the scaled copy."""

ATTRACTIVE = 2e-15
"""A column joins if its reduced cost has the wrong sign by this share of its terms: more than the
rounding of a basis's y can explain."""

MOST_CROSSOVER_ROUNDS = 400
"""Crossover gives up after so many rounds of pivots. Only cycling should reach this."""

# Pivots from an earlier basis

WARM_PIVOTS = 200
"""So many pivots, and one more for each row, cost about as much as a solve. Then they give up."""

MOST_WARM_PIVOTS = 3000
"""They give up after so many however many rows there are, since the change is then no small one."""

WARM_FACE_SHARE = 0.5
"""They gather this share of the usual number of columns, since a few pivots move y little."""

# The tableau

SCALING_SWEEPS = 4
"""The tableau is scaled by so many sweeps of geometric means, which by then hardly change."""

FEASIBILITY = 1e-9
"""The clean-up holds a basis to this tolerance, and leaves the rest to the precise pivots."""

NOISE = 1e-4
"""No variable's tolerance is under this share of `FEASIBILITY` times the largest value."""

# The factor

MOST_UPDATES = 64
"""A basis is factorised anew after so many updates, which then cost as much as that would save."""

SPARSE_ROWS = 3000
"""From so many rows, solves that follow a sparse basis's nonzeros save more than they cost."""

ETAS_PER_ROW = 0.02
"""A large sparse basis is factorised anew after so many updates a row, as each solve visits all."""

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

CRASH_ROWS = 1000
"""From so many rows, starting from a triangular basis saves time."""

CRASH_GROWTH = 1e5
"""A triangular basis is refused if its inverse has entries this large. Each pivot of a long chain
may be sound, and their product not."""

INDEPENDENT = 1e-6
"""A row of the tableau with no larger entry is taken for that of a redundant equation."""

# Ratio tests

PIVOT = 1e-7
"""A smaller entry of the tableau blocks nothing: a basis with it would be nearly singular."""

LEEWAY = 0.5
"""The share of a tolerance that a step may use up. The rest is left for rounding."""

STEADY = 1e-2
"""A long dual step is cut short to gain a pivot that is larger by the inverse of this."""

# The clean-up, in plain doubles

TURNS = 12
"""The dual and the primal method take at most so many turns. By then the shifts are negligible."""


FIRST_SHIFT = 300.0
"""The first turn shifts costs and bounds by so many tolerances. That must be well above 1 to break
the ties that Harris's test sees."""

SHIFT_DECAY = 0.2
"""The shifts shrink by this factor with each turn."""

STEPS_PER_ROW = 20
"""A turn may take so many steps for each row, and one for each variable. Only cycling needs
more."""

LEAST_STEPS = 1000
"""A turn may take so many steps besides, however small the LP."""

LAST_RESORT_PIVOT = 1e-9
"""Where no column could join, a poor pivot is better than leaving a row unmet."""

RAY_NOISE = 1e-12
"""A ray's entries under this share of its largest are dropped. They would make every column in
their rows seem to help."""

LARGEST_WEIGHT = 1e6
"""Devex weights only grow. They start afresh at this size, where they have lost their meaning."""

AGREEMENT = 1e-4
"""A pivot is computed twice, by row and by column. If they differ by more, the factor is stale."""

# Refined solves

REFINEMENTS = 30
"""A solve is refined at most so many times. Two or three do as a rule, as each gains all the digits
that the condition number leaves."""

PROBES = 3
"""A solution's uncertainty is estimated from so many random right-hand sides."""

SAFETY = 4.0
"""The estimate is multiplied by this, since the probes are seldom all so much too small."""

FLOOR = 1e3
"""Refinement leaves an exact zero at up to this many times eps^2 times the largest entry."""

# Precise pivots

LARGEST_EXCUSE = 1e-11
"""Beside huge numbers even 1 is within the uncertainty. No error above this, in the user's units
and relative to 1 + its own bound or cost, is let pass while a pivot could remove it."""

NEGLIGIBLE_GAIN = 1e-9
"""A reduced cost is never excused if it could gain more than this share of the objective before a
bound stops its column."""

DATA_ERRORS = 100.0
"""An error that no pivot removes is put down to the data if it is within so many uncertainties."""

PRECISE_PATIENCE = 300
"""The precise method gives up after so many steps without progress."""

OVERRULED_STEPS = 10
"""A ray that proves nothing counts as so many of those steps, since checking it took passes."""

# Rounding x

MOVES = 8
"""So many basic variables may move to make up for the rounding of the objective. Each move takes
the one that cancels most of what is left, and a coarse one cancels only a part."""

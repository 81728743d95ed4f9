"""The constants of presolve, each with its reason."""

# What counts as equal

ROUNDING = 1e-14
"""A sum is known to this share of its terms. The certificate excuses as much."""

EMPTY_ROW_TOL = 1e-13
"""The relative error by which fixed columns may miss the bounds of an empty row."""

PARALLEL = 1e-15
"""Duplicates differ by the rounding of one product. Rows that differ by more do meet, far away."""

SAME_KEY = 1e-11
"""Rows or columns whose keys are this close are compared entry by entry."""

HARMLESS = 1e-10
"""A bound counts as implied although rounding leaves it in doubt by this much of its row."""

# What is stable

PIVOT = 1e-2
"""A column is solved for only if its entry is this share of the largest in its row, which limits
how much an error in the other columns grows."""

COST_GROWTH = 1e4
"""A cost is passed on to other columns only if it is within this factor of their own, or of the
typical one. A penalty of 1e14 would wipe out their digits."""


# What is worth the time

PROMISING_ROWS, PROMISING_COLUMNS = 0.03, 0.1
"""A survey must find one of these shares to go on. Slacks alone stay under the second."""

FILL = 0
"""A substitution may add this many entries to A, beyond those that it takes out."""

SELECTIONS = 3
"""Each takes the candidates that come before all their rivals. Few are left after so many."""

HEADWAY = 2e-3
"""Rounds end when one takes out less than this share of the rows and of the columns."""

LEAST_HEADWAY, SMALL_HEADWAY = 150, 0.1
"""Or fewer than the first, since even the smallest round takes as long as so many add to a solve.
But the second share is always enough, as that can go on for only a few rounds."""

MOST_ROUNDS = 40
"""A chain of reductions may yield one link a round, and a round costs about one Newton step."""

"""The constants of conflicts and ranges, each with its reason."""

# Conflicts

QUICK_PIVOTS = 1000
"""They take about as long as a solve. Most conflicts are local, and are met well before."""

QUICK_SIZE = 200_000
"""Entries, rows and columns. On a larger LP each pivot costs too much for that."""

NOISE = 1e-12
"""Of the largest. A multiplier of a basic ray that is smaller is first taken for rounding error."""

CLEAR = 1e-9
"""A row is tried alone only if it misses its bound by this share of its terms."""

# Ranges

NO_RATE = 1e-11
"""In a scaled row or column of the tableau, a smaller share of the largest entry is rounding
error. It must not end a range, least of all at a degenerate vertex, where it would end it at 0."""

INVERSE_BYTES = 1 << 26
"""Of rows of the basis's inverse in one pass. With more, the pass waits for memory."""

# Showing them

PRINTED_BOUNDS = 1000
"""A wide LP's conflict may rest on millions of bounds, which nobody means to print by accident."""

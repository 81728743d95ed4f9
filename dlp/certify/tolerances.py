"""Every tolerance of the certificate but the user's own, each with its reason."""

# Residuals

TERMS_CAP, TERMS_SHARE = 100.0, 1e-6
"""Large terms excuse a violation only up to the first times its own bound or cost, and beyond that
by the second: at the default tolerance, little more than their rounding error."""

LAST_DIGITS = 1e-14
"""A reduced cost under this share of its terms may come of nothing but rounding y to doubles."""

RAY_TOL = 1e-15
"""The same for a ray, which so is exact for a matrix that differs from A only in its last digits.
Rows that differ in their twelfth digit do meet, far away, so no more can be allowed."""

FAR = 1e4
"""Bounds of 1e9 or 1e15 stand for none, and no y in doubles could close the gap that they leave. So
a reduced cost of rounding size is not multiplied by a distance above this. A bound is *far* if it
is this many times 1 + |x| away."""

TIE = 1e-9
"""For a projection, a column is on the optimal face if its reduced cost is under this share of its
terms. The face is then exact for costs that differ from the user's by no more."""

# Compensated sums

HARMLESS_ROUNDING = 1e-11
"""If plain sums may have changed a residual by more, it is summed again with compensation."""

HOPELESS, ROUNDINGS = 1e-4, 100.0
"""But not for a point with a residual above the first, plus the second times that change."""

# Rays

MARGIN = 100.0
"""A change of A that undoes the violation may undo as much gain, which so must be far larger."""

# A ray's terms

RESOLUTION = 1e13
"""A ray's terms count for at most this many times the least of them. A violation as large as a term
shows that term to be uncancelled, and times a huge bound it may be all of the gain."""

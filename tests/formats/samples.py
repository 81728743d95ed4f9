"""One small model in each format, using most of what the format can say.

maximise 3 x + 2 y - z + 10
x + y <= 4,  1 <= x - 0.5 z <= 3,  y + 1250 z = 2,  0 <= x <= 3.5,  y free,  z >= -1
"""

from math import inf

from scipy import sparse

from tests.formats.models import Whole

SAMPLE = Whole(
    c=[3, 2, -1],
    A=sparse.csc_array([[1, 1, 0], [1, 0, -0.5], [0, 1, 1250]]),
    row_lower=[-inf, 1, 2],
    row_upper=[4, 3, 2],
    lower=[0, -inf, -1],
    upper=[3.5, inf, inf],
    maximize=True,
    offset=10,
    row_names=["cap", "span", "tie"],
    column_names=["x", "y", "z"],
)

FREE = """\
* A comment
NAME sample
OBJSENSE
 MAX
ROWS
 N gain
 L cap
 G span
 E tie
COLUMNS
 x span 1 cap 1
 x gain 3
 y gain 2 cap 1
 y tie 1
 z gain -1 span -0.5
 z tie 1.25e3
RHS
 rhs gain -10 cap 4
 rhs span 1 tie 2
RANGES
 rng span 2
BOUNDS
 LO bnd z -1
 UP bnd x 3.5
 FR bnd y
ENDATA
"""

FIXED = """\
NAME          sample
OBJSENSE
    MAX
ROWS
 N  the gain
 L  cap       $ what is on hand
 G  span
 E  tie
COLUMNS
    x         the gain             3   cap                  1
              span                 1   $ the same column
    y         the gain             2   cap                  1
    y         tie                  1                                    00000013
    z         the gain            -1   span               -.5
              tie            1.25D+3
RHS
    my rhs    the gain           -10   cap                  4
              span                 1   tie                  2
RANGES
              span                 2
BOUNDS
 LO my set    z                   -1
 UP           x                  3.5
 FR           y
ENDATA
"""

LP = """\
\\ A comment
Maximize
 gain: 3 x + 2 y - z + 10
Subject To
 cap: x + y <= 4
 span: 1 <= x - 0.5 z <= 3
 tie: y + 1.25e3 z = 2
Bounds
 x <= 3.5
 y free
 z >= -1
End
"""

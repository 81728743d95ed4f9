"""The constants of the simplex method, each with its reason."""

# Working sets

FACE_PER_ROW = 10
"""A pass gathers so many columns for each row. Fewer seldom hold an optimal basis."""

LEAST_FACE = 2000
"""A pass gathers at least so many columns. Pivots on fewer are no quicker."""

COLUMN_BYTES = 400
"""The driver needs so many bytes for a column that it pivots on, with its temporaries."""

NONZERO_BYTES = 80
"""It needs so many more for each entry, with the scaled copies by columns and by rows."""

ATTRACTIVE = 2e-15
"""A column joins if its reduced cost has the wrong sign by this share of its terms: more than the
rounding of a basis's y can explain."""

MOST_ROUNDS = 400
"""The pivots give up after so many rounds of pricing. Only cycling should reach this."""

WARM_PIVOTS = 200
"""From an earlier basis, so many pivots and one more for each row cost about as much as a solve."""

MOST_WARM_PIVOTS = 3000
"""They give up after so many however many rows there are, since the change is then no small one."""

WARM_FACE_SHARE = 0.5
"""They gather this share of the usual number of columns, since a few pivots move y little."""

WARM_FACES = 4
"""With groups, they give up if the columns that should move would fill so many first sets."""

# Returning to Python. Work counts the entries visited, of which a core does about 1e9 a second.

FIRST_WORK = 2e4
"""The first call is so short that it may be interpreted. Each next one doubles the work so far."""

MOST_WORK = 3e7
"""None is longer, so that limits are heeded within some hundredths of a second."""

REPORTED_WORK = 1e8
"""Progress is reported after so much, or sooner if the number of pivots has doubled."""

# Scales and tolerances

SCALING_SWEEPS = 4
"""The matrix is scaled by so many sweeps of geometric means, which by then hardly change."""

FEASIBILITY = 1e-9
"""The quick steps hold a basis to this tolerance, and leave the rest to the precise ones."""

NOISE = 1e-4
"""No variable's tolerance is under this share of `FEASIBILITY` times the largest value."""

NEGLIGIBLE_ENTRY = 1e-14
"""A smaller entry of the tableau is dropped, or rounding error would fill every vector."""

RAY_NOISE = 1e-12
"""A ray's entries under this share of its largest are dropped. They would make every column in
their rows seem to help."""

# The factor

THRESHOLD = 0.1
"""A pivot of the factorisation is at least this share of the largest entry in its column."""

MARKOWITZ_SEARCHES = 4
"""So many rows and columns are searched for a pivot. More would save little fill."""

DENSE_SHARE = 0.3
"""Once this share of what is left is nonzero, it is eliminated as if all were."""

SINGULAR = 1e-11
"""A smaller pivot, in a matrix of entries up to 1, is rounding error."""

FIRST_FILL = 5
"""The factor's files start at so many times the entries of a basis, and double when they fill."""

HYPERSPARSE = 0.05
"""A solve with a smaller share of nonzeros gains by first finding out where they will be."""

SPARSE_ROW = 0.3
"""A row of the tableau with fewer terms to a variable is listed as it is summed, and not after."""

RENEWAL = 0.3
"""A factorisation's work counts by this share against that of the updates, since each of their
entries is visited by three solves."""

LEAST_UPDATES = 50
"""There is room for so many updates, and one more for every four rows."""

MOST_UPDATES = 4000
"""There is never room for more, since their rounding errors add up."""

AGREEMENT = 1e-7
"""A pivot is computed by row and by column. If they differ by more, the factor is renewed. A new
one is trusted up to the square root of this."""

# Ratio tests

PIVOT = 1e-7
"""A smaller entry of the tableau blocks nothing: a basis with it would be nearly singular."""

LAST_RESORT_PIVOT = 1e-9
"""Where nothing else blocks, a poor pivot is likelier to be right than a ray."""

LEEWAY = 0.5
"""The share of a tolerance that a step may use up. The rest is left for rounding."""

STEADY = 0.1
"""A long dual step is cut short to gain a pivot that is larger by the inverse of this."""

# Pricing

SHELVING = 30.0
"""Errors are shelved once they are so many times as many as a step changes."""

MISJUDGED = 4.0
"""If a row's true weight is so many times its updated one, the choice is made again."""

LEAST_WEIGHT = 1e-4
"""Cancellation can leave an updated weight at 0 or below."""

LARGEST_WEIGHT = 1e6
"""Devex weights only grow. They start afresh at this size, where they have lost their meaning."""

FREE_WEIGHT = 1000.0
"""The first phase weighs a free variable's reduced cost so much more, to make it basic for good."""

# Turns

TURNS = 24
"""The dual and the primal method take at most so many turns. By then the shifts are negligible."""

FIRST_SHIFT = 300.0
"""The first turn shifts costs or bounds by so many tolerances. That must be well above 1 to break
the ties that Harris's test sees."""

SHIFT_DECAY = 0.5
"""The shifts shrink by this factor with each turn."""

STEPS_PER_ROW = 20
"""A turn may take so many steps for each row, and one for each variable. Only cycling needs
more."""

LEAST_STEPS = 1000
"""A turn may take so many steps besides, however small the LP."""

QUICK_STEPS = 100
"""A subproblem takes so many dual steps from its last basis before its costs are perturbed."""

LARGE_SUBPROBLEM = 5000
"""From so many variables, the dual method from cold is quicker than the primal one from afar."""

KEPT_WORKSPACE = 50_000
"""Each thread keeps its workspace for subproblems of up to this size, since making one takes as
long as solving a hundred small ones."""

# Wide subproblems

WIDE_COLUMNS = 4000
"""A subproblem with fewer columns is solved in less time than a few rounds take to set up."""

WIDE_PER_ROW = 20
"""With fewer columns to a row, a working set would hold a large share of them."""

HELD_SHARE = 0.5
"""If a larger share of the columns cannot wait outside at 0, sifting the rest saves little."""

FIRST_NOMINEES = 3
"""Each row brings so many columns of either sign into the first set, attractive or not."""

NOMINEES = 2
"""Later it brings so many attractive ones in a round."""

WIDE_ROUNDS = 20
"""A subproblem that is still open after so many rounds gets all its columns."""

# Pushes

CRASH_PIVOT = 0.03
"""The first basis takes no smaller pivot. A column that it leaves out only costs a push."""

CRASH_GROWTH = 1e6
"""Nor may its inverse have larger entries."""

PUSH_PIVOT = 1e-6
"""A smaller entry blocks no push, and a row with none larger is a redundant equation."""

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

CLEAR_SIGN = 1e-10
"""A plain sum that is above this share of its terms has the sign of the exact one."""

# Precise steps

LARGEST_EXCUSE = 1e-11
"""Beside huge numbers even 1 is within the uncertainty. No error above this, in the user's units
and relative to 1 + its own bound or cost, is let pass while a pivot could remove it."""

NEGLIGIBLE_GAIN = 1e-9
"""A reduced cost is never excused if it could gain more than this share of the objective before a
bound stops its column."""

DATA_ERRORS = 100.0
"""An error that no pivot removes is put down to the data if it is within so many uncertainties."""

ZOOMS = 3
"""Quick steps get so many tries in a row at the errors that refinement shows. Each gains digits."""

PRECISE_PIVOTS = 20
"""Then so many precise steps are taken, before the next try."""

PRECISE_PATIENCE = 300
"""The precise steps give up after so many without progress."""

OVERRULED_STEPS = 10
"""A ray that proves nothing counts as so many of those steps, since checking it took passes."""

MOVES = 8
"""So many basic variables may move to make up for the rounding of the objective. Each move takes
the one that cancels most of what is left, and a coarse one cancels only a part."""


def pivoting_capacity(cols: int, nonzeros: int, budget: int) -> int:
    """How many of an LP's columns can be pivoted on within so many bytes."""
    return budget // (COLUMN_BYTES + NONZERO_BYTES * (nonzeros // max(1, cols)))

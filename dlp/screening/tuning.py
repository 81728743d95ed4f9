"""The constants of screening, each with its reason."""

from dlp.engine.lp import LP

# How large a working set is

LEAST_BATCH = 2000
"""A step on fewer columns is no quicker."""

BATCH_PER_ROW = 10
"""A set with fewer columns to a row seldom meets the rows, and is hard for a Newton method."""

FEWEST_BATCHES = 4
"""An LP of fewer is solved whole: the working set would take most of it."""

LEAST_ROUNDS = 6
"""A batch is cut down until memory has room for this many."""

STATE_BYTES = 200
"""What a method holds for each column of the working set, temporaries included."""

COPIED_NONZEROS = 1 << 21
"""A small LP that is solved whole is joined first, or its passes would be mostly overhead."""

THREAD_NONZEROS = 400_000
"""A thread's share of a sweep over the set must be so large to be worth waking it for."""


def nearly_free_columns(lp: LP) -> int:
    """A round's hundred sweeps over so many cost less than one pass over all."""
    return min(lp.cols // 250, 200 * lp.rows)


# The first pass, in stages

STAGE_BATCHES = 50
"""Pricing a stage of so many batches of columns takes about as long as the round before it."""

STAGED_BLOCKS, SAMPLED_BLOCKS = 8, 2
"""The fewest blocks of an LP, and of its first stage, which then has work for two threads."""

SAMPLED_SHARE = 0.25
"""Of the first two stages. The blocks of the first are not priced in this pass."""

STAGE_KEPT = 0.5
"""Of a batch. So many of the columns in hand stay when those of the next stage join."""

STAGE_DECAY = 0.6
"""Of the error that a round may leave. With less, only degenerate LPs gain."""

# Rounds

FIRST_INEXACT = 0.1
"""The optimum on a sample is not the LP's, so one with errors of this size will do."""

INEXACT_DECAY = 0.4
"""While attractive columns outnumber a batch, a round's errors need only be this share of the
last's. Solving such rounds exactly doubles the steps."""

KEPT_PER_ATTRACTIVE = 2
"""The first exact round takes most of the steps, so it keeps only the columns nearest to being
attractive: this many for each that was. If columns left at every pass, runs would cycle."""

TIGHTENING = 1e-2
"""The set's tolerance falls by this, twice at most, if its optimum fails with no column to add."""

ROUGHLY_RIGHT = 1e-2
"""A method that stalls with residuals under this has done what it can, rather than failed."""

FAILED_ROUNDS = 12
"""After this many rounds without a solvable working set, it is time to ask if the LP has none."""

# Pricing between the steps of an interior point method

PAUSE_STEPS = 4
"""After more steps than this, y has passed so many columns that the next are short."""

MOST_PAUSES = 20
"""A run that has not converged after so many goes on to its end, so that passes stay few."""

SHORT_STEP, RELAPSE = 0.02, 100.0
"""A run has stalled if steps average less than the first, or mu rises by the second. That happens
where the optimal face is unbounded, and when columns join too near the boundary."""

STEP_BACK, KEPT_ITERATES = 30.0, 4
"""It then goes back to an iterate whose mu was so many times as large: some four steps, against
twenty for a new start. So many iterates are kept, each as large as the set's x."""

ROW_ENTRIES = 40
"""A sample with fewer entries to a row seldom meets the rows."""

NARROWEST = 12
"""Of an LP with fewer columns to a row, the set takes most."""

CHEAP_NONZEROS, NARROWEST_CHEAP = 400_000, 32
"""A step on all of a smaller LP costs no more than a pause, so it must be so much wider to gain."""

MOST_BATCHES = 500
"""It takes nearly twice the passes of rounds, which on a larger LP outweigh the steps."""

DEPTH = 4
"""A column joins if its |z| would rank among this many times m smallest of the set. It is then
there before y passes it."""

QUIET, NEAR_GAP = 0.1, 1e-2
"""Pauses come half as often once under the first share of m join, with the gap under the second."""

# Boxed columns

FEW_FLIPS = 0.25
"""Of the first working set. If more columns must change bounds, they are on the wrong ones."""

MANY_FLIPPED = 0.25
"""With this share of the set on its other bound, the same is true."""

BAND = 10.0
"""The band holds this many times the columns that an estimate of y may have on the wrong bound:
a change of y by its standard error flips a column that is four times as far away, now and then."""

WIDEST_BAND = 3
"""In samples. A wider one takes longer to solve than one more sample and its pass."""

BOXED_SAMPLE, BOXED_UNITS = 2, 0.25
"""Against a sample of groups, one of boxed columns is the first times as large, since its steps
are cheap. Each column counts as the second share of a group, or y is smoothed too much."""

LEAST_SAMPLES = 16
"""On an LP of fewer samples than this, estimating y costs more than it saves."""

SAMPLE_LEVELS = 6
"""Each sample cuts the error severalfold. If so many have not closed in, none will."""

FAILED_BANDS = 2
"""After this many unsolvable sets about an estimate, it is no guide to the columns' bounds."""

# Groups

MEMBER_NONZEROS = 8
"""A column in a group costs a step as much as so many more entries would."""

MANY_GROUPS = 5
"""To a row. Fewer groups are as a rule large, and their columns are priced like any others."""

SAMPLED_GROUPS, LEAST_GROUP_SAMPLES = 200, 6
"""A sample needs the first so many groups to a row to cut the error of y severalfold. It pays on an
LP of at least the second so many samples."""

RADIUS = 2.5
"""A sample is spread evenly over this many times the units that are in doubt."""

GROUP_BAND, TIED_BAND = 25.0, 8.0
"""Columns in the band for each group in doubt, and for each that ties. The farthest of the groups
that an estimate misplaces lies ten times as far out as their number, and brings two or three."""

BAND_PASSES = 300
"""Solving a band of this share of the columns takes as long as one more sample's pass."""

MOST_TIED = 0.2
"""If a sample leaves this share of the groups undecided, no band will hold them."""

UNDECIDED_BAND = 10
"""Columns in the band for each that golikov has left undecided."""

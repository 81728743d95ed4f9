"""The constants of optimal transport, each with its reason.

Numbers of arcs are in *widths*: the geometric mean of the numbers of sources and of sinks. Among
few sinks, only about so many sources lie near enough to a boundary to be in doubt.
"""

# Passes

TILE_PAIRS = 1 << 17
"""A tile of costs stays in a core's cache from being computed until it is scanned."""

PRODUCT_ROWS = 64
"""With fewer sources in a tile, a product of matrices waits on reading the sinks."""

BLOCK_PAIRS, BLOCK_SOURCES = 1 << 20, 1 << 13
"""A block is a few milliseconds of work: enough to be worth a call, and little enough to share."""

CHUNKED_BLOCK_PAIRS = 1 << 24
"""A block grows to this, 128 MB, so as to hold a whole row of an array's chunks."""

BOX_DIMENSIONS = 4
"""In more, boxes exclude too few pairs to beat a product of matrices."""

LEAF_POINTS = 8
"""Bounding a box takes about as long as pricing half as many pairs."""

SEARCH_WORK = 1000
"""Searching the boxes for one source takes as long as scanning so many entries of a matrix."""

LARGEST_COST = 1e280
"""Dual values and bids are sums of many costs, and must not overflow."""

# The working set

OFFERED, FIRST_OFFERED = 6, 12
"""Widths of arcs that a pass finds. The first set has no others to build on."""

BAND = 6.0
"""Widths of arcs that join in a round, even if few are attractive. The dual values will move, and
without the nearly attractive arcs they would overshoot."""

KEPT = 12.0
"""Widths of nonbasic arcs that stay. More save few rounds, and slow down the search for a pivot."""

KEPT_WHILE_UNMET = 30.0
"""Until the set can carry all the mass, the dual values say less of the arcs that it will need."""

THRESHOLD = 1e-3
"""Of the tolerance, in units of cost: an arc with a smaller gain is not attractive."""

BID_GROWTH = 4.0
"""From round to round. A faster growth sends the dual values far past their optimum."""

IDLE_ROUNDS = 6
"""Rounds may go to clearing up after rounding. If so many do not do, doubles cannot."""

# Rounding of masses

NEGLIGIBLE = 1e-2
"""Of the tolerance, or of the default one if that is less: a point's share that may stay unmet."""

DUST = 1e-13
"""A flow under this share of both its ends' masses is what rounding has left of a zero."""

LEAST_ROUNDING = 1e-12
"""Masses that fall short by a smaller share do so by rounding, and are not infeasible."""

MOST_ALLOWANCES = 2.0
"""Parts within parts are scaled again. In all, no mass may change by more than so many."""

MOST_BALANCINGS = 50
"""Each one splits the parts, about in half, so that a few are usual."""

# Penalties

BARRING = 100.0
"""A pair that costs so many times the others is not meant to carry the rounding of masses."""

PENALTY = 1e3
"""Costs of up to so many times the ordinary ones leave those enough digits at any tolerance."""

SHIFT_BITS = 30
"""Of the dual values, in one shift. The other 23 of a double keep sums along a path exact."""

MOST_SHIFTS = 64
"""Twice as many as take apart a number of the largest size."""

ATTAINABLE = 16.0
"""Roundings of the dual values. The certificate's own sums leave a few."""

# Starts

COARSE_GAP = 1e-3
"""A coarse problem's optimum is further than this from the next one's."""

COARSEST = 32
"""Between fewer clusters, halving alone gives a plan that is good enough."""

INHERITED = 1.0
"""Widths of nonbasic arcs that pass to the halves of the clusters, where each becomes four."""

SAMPLE_RATIO, SMALLEST_SAMPLE = 4, 100
"""Each sample has a sixteenth of the pairs, so all of them together cost little."""

HELD_PAIRS = 1 << 21
"""The costs of a sample are kept on the driver up to this number, 16 MB."""

DENSE_PAIRS = 3
"""An LP's costs go into a dense matrix if it has a column for one pair in so many."""

# Memory

POINT_BYTES, WIDTH_BYTES = 600, 3000
"""The driver's peak: a round's lists, its working set, and their copies while they are merged."""

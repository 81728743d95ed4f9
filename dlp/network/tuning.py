"""The constants of optimal transport, each with its reason.

Arcs are counted in *widths*. A width is sqrt(sources * sinks): among few sinks, only about so many
sources lie near the boundary between two sinks' cells.
"""

# Passes

TILE_PAIRS = 1 << 17
"""A tile of so many costs stays in a core's cache from being computed until it is scanned."""

PRODUCT_ROWS = 64
"""A tile has at least so many sources, or a product of matrices would wait on reading the sinks."""

BLOCK_PAIRS = 1 << 20
"""A block has about so many pairs, a few milliseconds of work: worth a call, and easy to share."""

BLOCK_SOURCES = 1 << 13
"""A block has at most so many sources, since each takes some time however few its pairs are."""

CHUNKED_BLOCK_PAIRS = 1 << 24
"""A block grows to so many pairs, 128 MB, so as to hold a whole row of an array's chunks."""

BOX_DIMENSIONS = 4
"""In more dimensions, the boxes of a k-d tree exclude too few pairs to beat a matrix product."""

LEAF_POINTS = 8
"""A leaf of the k-d tree has so many points. Bounding a box takes as long as pricing half."""

SEARCH_WORK = 1000
"""Searching the boxes for one source takes as long as scanning so many entries of a matrix."""

LARGEST_COST = 1e280
"""Larger costs are refused: dual values and bids are sums of many, and must not overflow."""

# The working set

FEW_PAIRS = 1 << 20
"""Up to so many pairs all join the first working set: rounds of pricing would take longer."""

FEW_SKIPPED_PAIRS = 350_000
"""The same where a pass skips most pairs, by boxes or in a sparse matrix, and so is quicker."""

FEW_DIFFERENCES = 1 << 27
"""A table of distances takes at most so many differences of coordinates. Beyond that, the passes'
products of matrices are quicker."""

FEW_POINTS = 2000
"""Pairs are not few if a side has more points. Most of those then need no pivot at all."""

OFFERED = 6
"""A pass finds so many widths of arcs. As many join the set even if few of them are attractive:
without the nearly attractive arcs, the dual values would overshoot."""

KEPT = 12
"""The first pass finds so many widths of arcs, and so many nonbasic ones stay after each round.
More would save few rounds, and slow down the search for a pivot."""

THRESHOLD = 1e-3
"""An arc is attractive if its reduced cost is below -THRESHOLD * tol * (the unit of cost)."""

BID_GROWTH = 4.0
"""The step of the bids grows by this factor each round. Faster, dual values overshoot by far."""

IDLE_ROUNDS = 6
"""After so many rounds that only clear up rounding errors, doubles cannot reach the tolerance."""

# Rounding of masses

NEGLIGIBLE = 1e-2
"""A point counts as served if it lacks at most NEGLIGIBLE * min(tol, 1e-8) of its mass."""

DUST = 1e-13
"""A flow under this share of both its ends' masses is what rounding has left of a zero."""

LEAST_ROUNDING = 1e-12
"""Masses that fall short by a smaller share do so by rounding, and are not infeasible."""

MOST_ALLOWANCES = 2.0
"""Parts within parts are scaled again, but no mass changes by more than so many allowances."""

MOST_BALANCINGS = 50
"""Parts are balanced at most so many times. Each time about halves them, so a few are usual."""

# Penalties

BARRING = 100.0
"""A pair that costs so many times the others is not meant to carry the rounding of masses."""

PENALTY = 1e3
"""Costs of up to so many times the ordinary ones leave those enough digits at any tolerance."""

SHIFT_BITS = 30
"""A shift takes so many bits of the dual values. The other 23 keep sums along a path exact."""

MOST_SHIFTS = 64
"""The limit on shifts: twice as many as it takes to use up the bits of `LARGEST_COST`."""

ATTAINABLE = 16.0
"""No gap is asked for below so many roundings of the dual values. The certificate leaves a few."""

# Starts

COARSE_GAP = 1e-3
"""Coarse problems are solved to this gap, since their optima differ by more from the next one's."""

COARSEST = 32
"""A problem between fewer clusters is not solved, which spares a small job that many rounds."""

INHERITED = 1.0
"""So many widths of nonbasic arcs pass to the halves of the clusters, where each becomes four."""

SAMPLE_RATIO = 4
"""A sample has one point in so many, and so a sixteenth of the pairs. All of them cost little."""

SMALLEST_SAMPLE = 100
"""A sample of fewer points tells too little about the dual values to be worth solving."""

HELD_PAIRS = 1 << 21
"""The costs of a sample are kept on the driver if it has at most so many pairs, 16 MB."""

DENSE_PAIRS = 3
"""An LP's costs go into a dense matrix if it has a column for one pair in so many."""

# Memory

POINT_BYTES = 600
"""The driver's peak for each point: its masses, dual values, tree and list of best pairs."""

PAIR_BYTES = 100
"""The driver's peak for each pair, if all are in the working set."""

MODEST_BYTES = 20_000_000
"""A machine that runs dlp at all has room for so much, so its memory is not looked up."""

WIDTH_BYTES = 3000
"""The driver's peak for each width: the working set, and its copies while arcs are merged in."""

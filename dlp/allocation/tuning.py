"""The sizes and thresholds of an allocation, each with its reason."""

# Memory

SCRATCH_SHARE, MOST_SCRATCH = 1 / 3, 800_000_000
"""Of the usable memory, for sorting the table. More bytes than the second make it no faster."""

ROW_BYTES = 400
"""What reading one row may take at its peak, with its id as a Python string."""

BATCH_ROWS = (1 << 10, 1 << 20)
"""The fewest and the most that are read at a time. Either way beyond, the speed only falls."""

BLOCK_SHARE = 1 / 400
"""A temporary store's block has at most this many nonzeros for each byte of the memory limit."""

# Shares

DUST = (1e-3, 1e-6, 1e-9)
"""Shares so near to 0 or 1 are made that, by the first of these that leaves the answer optimal."""

CLEAR_SLACK = 1e-3
"""A limit that the optimum misses by this share of its use has no price."""

LEAST_SHARE = 1e-9
"""A row with less does not count as chosen."""

# Whole answers

CORE_COLUMNS = (100_000, 400_000, 1_600_000, 1_600_000)
"""The columns that the search may move, in each try. The next is made only if a limit is broken."""

CORE_COLUMNS_PER_ROW = 100
"""With many rows it gets more, so that each has a choice of sizes to fill its slack with."""

CORE_ENTRY_BYTES = 50
"""What the search takes for a nonzero; a column counts as four more."""

TIE = 1e-6
"""Margins under this share of a typical cost are noise, so a random order among them is better."""

CHAINS = 600
"""In a round, or as many as there are rows. The deadline is heeded after about so many."""

MENDING_PATIENCE = 18
"""Rounds without less violation than ever, after which the search gives up."""

ESCALATIONS = (1.05, 1.05, 1.002, 1.002, 1.002, 1.002)
"""Of a row's fine each time it is not mended, round by round. A quick rise soon makes it pay to
break another row instead, which leads out of a dead end. Narrow ranges need a calm descent."""

IMPROVING_PATIENCE, WORTHWHILE = 4, 0.03
"""So many rounds in a row that each recover under this share of the loss end the search."""

"""The search's tolerances and sizes, each with its reason. benchmarks/whole.py judges them."""

# Tolerances

INTEGRALITY = 1e-6
"""A value so near to a whole number is taken for it. The rows are then checked anew."""

BOUND_ROUNDING = 1e-12
"""A bound this near to a whole number, relatively, stands for it, as 0.3 / 0.1 does for 3."""

ROW_NOISE = 1e-14
"""A row's activity is known to this share of its terms."""

COST_NOISE = 1e-13
"""Answers whose costs differ by this share are as good as each other."""

# Taking turns

SEED = 0

PROGRESS = 0.02
"""Tries make progress once they have together taken this share off the loss."""

SUCCESS_WEIGHT = 12
"""A tactic that always gains gets 1 + this times the time of one that never does."""

SUCCESS_MEMORY = 0.2
"""The weight of a tactic's last try in its rate of success."""

UNTIMED_ORDERS = 2
"""Without a time limit so many orders are out at once, whatever the threads, so that the answer
does not depend on those."""

UNTIMED_SECONDS = 60.0
"""Nodes do not limit HiGHS's work at the root, so even then no order gets longer than this."""

# Neighbourhoods

FIRST_RELEASED = 30
"""Columns of the centre. HiGHS needs about a tenth of a second for such a neighbourhood."""

LEAST_RELEASED = 4

MOST_RELEASED = 120
"""If the centre uses fewer columns, a size up to this still buys a larger core."""

GROWTH = 1.12
SHRINKING = 0.8
"""Of a neighbourhood's size. The two balance when one in three proves too hard."""

COLUMNS_PER_RELEASED = 6
"""A neighbourhood's core has so many further columns for each that is released."""

NEAR_NODES = 50
"""Many short searches gain more than a few long ones."""

NEAR_SECONDS = 1.0
NEAR_SHARE = 1 / 30
"""With a time limit, such a search may take the first, or this share of the time so far."""

# Dives

STEPS_PER_TRY = 100
"""So many steps count as a try, so that patience can run out within a long dive."""

FIRST_DIVE_TRIES = 8
"""If there is an answer already, the first dive has the search to itself for only so long."""

# Cores by reduced cost

FIRST_CORE = 250
"""Columns, besides those of the relaxation and of the best answer."""

CORE_GROWTH = 3

CORE_SHARE = 1.5
LEAST_CORE_SHARE = 0.3
"""Their share of the time beside each other tactic's 1. It halves when one is cut short in vain."""

CORE_SECONDS = 2.0
"""With a time limit the first may take so long, and each later one twice as long as all before."""

NODE_ENTRIES = 1000
"""A node costs as much as so many entries, however small the core."""

CORE_ENTRY_BYTES = 500
"""HiGHS's memory for each entry of a core, with its presolve and its cuts."""

LEAST_CORE_BYTES = 50_000_000
"""A core may always take this much, which HiGHS's process needs in any case."""

NODE_BYTES = 500
"""HiGHS's memory for each node that is open."""

"""Presolve: a smaller LP with the same optimum, and the way back from its x and y.

`in_memory` repeats every reduction on a copy of the LP. `streaming` makes those that need no copy,
and so suit an LP of any size.
"""

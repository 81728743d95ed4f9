"""Presolve: a smaller LP with the same optimum, and the way back from its x and y.

`in_memory` repeats every reduction on a `model` of the LP. `in_passes` and `forcing_in_passes` make
those that need no copy of the columns, and so suit an LP of any size. Only `in_passes` is imported
here, since every run needs it and it needs no SciPy.
"""

from dlp.transforms.presolve.in_passes import PresolveInPasses

__all__ = ["PresolveInPasses"]

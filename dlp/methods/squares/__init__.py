"""golikov on a problem with squares.

`maximisation` is Newton's method on the dual, `row_model` finds its direction, and `proximal`
repeats it where some columns are linear.
"""

"""The generalized Newton method, which `golikov`, `newton`, `dle` and `huber` share.

All four minimise the piecewise quadratic of `penalty`, by the iteration in `loop`.
"""

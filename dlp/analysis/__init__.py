"""Explaining an answer: why an LP is infeasible, what mends it, and how far its optimum holds."""

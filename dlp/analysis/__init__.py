"""Explaining an answer: why an LP is infeasible, and how far its optimum holds."""

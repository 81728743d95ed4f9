"""Figures and HTML. Only drawing needs matplotlib, and it is imported no sooner."""

"""Optimal transport by column generation: the columns are the pairs of a source and a sink."""

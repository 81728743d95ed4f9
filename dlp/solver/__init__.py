"""One run: the choice of method, limits, diagnosis, checkpoints and output."""

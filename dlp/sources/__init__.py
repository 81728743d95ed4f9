"""Where blocks come from: arrays, functions, and changed or rearranged views of other sources."""

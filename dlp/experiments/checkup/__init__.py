"""Whether a cluster is fit for a solve, and what to do if it is not."""

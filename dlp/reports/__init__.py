"""Pages about a solve."""

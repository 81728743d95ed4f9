"""How the time and memory of a solve grow with the LP and shrink with the workers."""

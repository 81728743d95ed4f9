"""What knows nothing of LPs: scratch files, locks, drafts, sizes in words, and compiling."""

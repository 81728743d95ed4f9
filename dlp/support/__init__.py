"""What knows nothing of LPs: scratch files, locks, drafts and the wait for the compiler."""

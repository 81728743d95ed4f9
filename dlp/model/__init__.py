"""The nouns: problems, blocks, options, statuses and results."""

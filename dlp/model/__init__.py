"""The nouns: blocks, sources, vectors, bases, options and statuses."""

"""How the nouns show themselves. Only drawing needs matplotlib, and it is imported no sooner."""

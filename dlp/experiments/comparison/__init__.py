"""Several methods on several problems."""

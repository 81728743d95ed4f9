"""The algorithms, one module each, and what wraps them: scaling, screening and diagnosis."""

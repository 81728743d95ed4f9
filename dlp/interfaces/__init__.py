"""dlp in the terms of other libraries: SciPy, CVXPY, PuLP and scikit-learn."""

"""Other libraries' ways of stating an LP: SciPy, CVXPY, PuLP, Pyomo and linopy."""

"""An exact solver for linear programs with few rows and very many columns."""

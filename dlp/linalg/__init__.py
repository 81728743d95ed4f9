"""The Newton system (A D A' + diag(shift)) d = g. Methods use `system`, and nothing behind it."""

"""What needs a basis, on columns that the driver holds."""

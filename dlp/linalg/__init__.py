"""The m x m system, on the driver."""

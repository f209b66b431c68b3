"""Atoms and Gaussian basis functions, as plain arrays and formulas."""

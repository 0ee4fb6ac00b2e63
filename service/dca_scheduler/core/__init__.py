"""The scheduling model: reports, weights, rates and frames. NumPy and Numba only."""

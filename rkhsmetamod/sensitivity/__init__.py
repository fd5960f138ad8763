"""`analyze`: Sobol and Shapley indices with intervals, and checks on the data."""

"""The inputs of a table: their columns, their laws, and the axes on which kernels see them."""

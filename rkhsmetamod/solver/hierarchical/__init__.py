"""The search of the grid of kernels, and the problems that it solves on the way."""

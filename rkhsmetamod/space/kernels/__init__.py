"""Centred kernels of one input, their feature bases, and products of those at given points."""

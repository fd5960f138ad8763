"""Gaussian processes on centred kernels: their trends, posteriors and terms."""

"""Sparse additive interaction learning."""

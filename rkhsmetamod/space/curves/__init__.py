"""Curves: their points, their few scores, and functions that predict them."""

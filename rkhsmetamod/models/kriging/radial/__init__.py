"""Exact kriging on a radial kernel of learnt coordinates."""

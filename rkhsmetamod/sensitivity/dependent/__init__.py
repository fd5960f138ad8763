"""Shapley, full and unique effects, for inputs that depend on each other."""

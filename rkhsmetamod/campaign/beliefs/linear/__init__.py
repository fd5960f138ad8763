"""Beliefs that are linear in groups of features, as in the paper of Li, Liu and Powell.

They are about a fixed table of settings, and have no `Posterior` over other positions. They hold, and save, the table's
features, but not the centring and the spline rotations that made them, without which a new setting has no features.
"""

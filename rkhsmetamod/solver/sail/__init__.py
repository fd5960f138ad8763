"""Stationary points of the sail objective."""

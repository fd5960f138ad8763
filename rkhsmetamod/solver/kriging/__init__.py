"""Kriging's trends, hyperparameters and posterior draws."""

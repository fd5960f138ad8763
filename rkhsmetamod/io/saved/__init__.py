"""Saved models, in and out."""

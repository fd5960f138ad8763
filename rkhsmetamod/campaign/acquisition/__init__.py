"""Acquisition functions, which say what one more run is worth, and the search for the most valuable runs."""

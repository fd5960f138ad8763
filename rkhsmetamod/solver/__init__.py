"""Steers the compiled loops: a folder for each method, and what they share."""

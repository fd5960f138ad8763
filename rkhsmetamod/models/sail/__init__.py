"""Sail, or sparse additive interaction learning: smooth main effects, and their interactions with one exposure.

The method is that of Bhatnagar, Yang and Greenwood (2018). Read `solver/problem.py` for the model and its notation,
`features.py` and `bases.py` for how a table becomes a design, and `model.py` for the fit as a whole.
"""

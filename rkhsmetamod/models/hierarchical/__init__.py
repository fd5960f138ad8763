"""Hierarchical kernel learning (Bach, 2009): a sparse sum of product kernels, found by searching a grid of them.

Read `nodes.py` for the grid, `levels.py` and `kernels.py` for its kernels, and `solver/` for the fit at one penalty.
`tuning.py` and `selection.py` cross-validate the penalty and the inputs, and `model.py` puts the steps together.
"""

"""The active-set solver of hierarchical kernel learning, at one penalty.

From the outside in: `search.py` grows a working set of nodes, with those that `optimality.py` finds are needed.
`reduced.py` solves the problem on that set, by alternating between `weights.py`, which improves the kernels' weights,
and `single_kernel.py`, which fits their weighted sum.
"""

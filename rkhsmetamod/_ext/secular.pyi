"""Solves the secular equation of a group-lasso block step, by Newton's method within a bracket.

The source, _ext/secular.pyx, explains the method and its symbols.
"""

from rkhsmetamod._arrays import Floats

def shrinkage(values: Floats, z: Floats, bound: float, guess: float = ...) -> float:
    """Return the least t >= 0 with sum(values w^2) <= bound, where w = z / (1 + t values).

    The result is infinite if there is no such t. A positive `guess` is tried first.
    """

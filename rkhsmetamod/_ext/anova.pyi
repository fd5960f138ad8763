"""The ANOVA kernel of kriging, which has a main effect for each input and an interaction for each set of inputs.

The source, _ext/anova.pyx, explains the method and its symbols.
"""

import numpy as np
from numpy.typing import NDArray

from rkhsmetamod._arrays import Floats

class AnovaKernel:
    """The ANOVA kernel's matrix at n fixed points, and its gradient, for the search of kriging's likelihood.

        K = sum_a main_a k_a + interactions(coupling shared_a k_a) / coupling

    k_a is input a's stationary kernel, of the kind `families[a]`, centred and scaled to variance 1. `positions` has
    the shape (d, n). Row a of `nodes` and of `weights` is a quadrature rule for input a's law.
    """

    def __init__(self, families: NDArray[np.intc], positions: Floats, nodes: Floats, weights: Floats) -> None: ...
    def matrix(self, lengths: Floats, main: Floats, shared: Floats, coupling: float) -> Floats:
        """Return the lower triangle of K, of shape (n, n) with zeros above it, and keep the parameters for `gradient`.

        `lengths`, `main` and `shared` have an entry for each input.
        """

    def gradient(self, outer: Floats) -> Floats:
        """Return the 3 d + 1 derivatives of sum(outer * K) in the logarithms of lengths, main, shared and coupling.

        They are taken at the parameters of the last call to `matrix`. `outer` is symmetric, and only its lower
        triangle is read. If it is a function's derivative in K, the chain rule makes this the function's gradient.
        """

def interactions(factors: Floats) -> Floats:
    """Return prod(1 + t) - 1 - sum(t) for each column t of `factors`, which has the shape (d, n)."""

def interactions_by_input(factors: Floats, weights: Floats, dampings: Floats) -> Floats:
    """Return the weighted sum of the interactions that involve each input, of shape (len(dampings), d).

    With t_a for row a of `factors` (d, n), entry [k, a] is the sum over the n columns of

        weights t_a (prod_{b != a} (1 + dampings[k] t_b) - 1).

    A damping s weighs an interaction of j inputs by s^(j - 1). So s = 1 gives each input's total, and integrating s
    over [0, 1] splits every interaction equally among its inputs, as Shapley effects do.
    """

def anova_matrix(
    families: NDArray[np.intc],
    main: Floats,
    shared: Floats,
    coupling: float,
    rows: Floats,
    columns: Floats,
    weights: Floats | None,
    threads: int,
) -> Floats:
    """Return the ANOVA kernel's matrix K between two sets of points, of shape (m, n); or K @ weights, if given.

    K = sum_a main_a k_a + interactions(shared_a k_a) / coupling, where k_a is input a's centred stationary kernel.
    `rows` has the shape (2, d, m), and `columns` (2, d, n). The first half of each holds the positions divided by
    their length scales, and the second half holds the offsets.
    """

def kernel_means(family: int, u: Floats, nodes: Floats, weights: Floats, threads: int) -> Floats:
    """Return sum_j weights[j] k(u[i], nodes[j]) for each i: a stationary kernel's mean under a quadrature rule.

    `u` and `nodes` have already been divided by the length scale.
    """

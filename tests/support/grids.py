"""Hierarchical kernel learning on a grid small enough to list: kernels from their formulas, the optimum by CVXPY."""

from functools import reduce
from itertools import product
from math import comb, factorial

import cvxpy as cp
import numpy as np
from scipy.special import eval_hermite


def levels(name, x, z, variance, q):
    """The matrices of levels 0, 1, ... between two standardised columns."""
    u, v = x[:, None], z[None, :]
    one = np.ones((len(x), len(z)))
    if name == "polynomial":
        return [comb(q, j) * (variance * u * v / q) ** j for j in range(q + 1)]
    if name == "all-subsets":
        return [one, variance * np.exp(-((u - v) ** 2) / 2)]
    if name == "spline":
        low, high = np.minimum(abs(u), abs(v)), np.maximum(abs(u), abs(v))
        return [one, variance * u * v, variance * (u * v > 0) * low**2 * (3 * high - low) / 6]

    def series(j, ratio, scale):
        return ratio**j / 2**j / factorial(j) * eval_hermite(j, scale * u) * eval_hermite(j, scale * v)

    if name == "hermite":
        terms = [series(j, variance / (1 + variance), 0.5**0.5) for j in range(70)]
        return [*terms[:q], sum(terms[q:])]
    a, b = 0.25, variance * (1 + variance) / 2
    c = np.sqrt(a * a + 2 * a * b)
    ratio = b / (a + b + c)
    envelope = np.sqrt(1 - ratio**2) * np.exp(-ratio * (a + c) * (u * u + v * v))
    head = [envelope * series(j, ratio, np.sqrt(2 * c)) for j in range(q)]
    return [*head, np.exp(-b * (u - v) ** 2) - sum(head)]


def grid(per_input):
    """Each node, as a tuple of levels, with its matrix."""
    nodes = product(*(range(len(own)) for own in per_input))
    return {v: reduce(np.multiply, (own[j] for own, j in zip(per_input, v, strict=True))) for v in nodes}


def as_node(levels):
    return tuple(a for a, level in enumerate(levels) for _ in range(level))


def is_below(w, v):
    return all(i >= j for i, j in zip(w, v, strict=True))


def optimum(kernels, y, lam, beta, logistic=False, huber=None):
    """The least objective, and its fitted values."""
    roots = {}
    for v, matrix in kernels.items():
        values, vectors = np.linalg.eigh(matrix)
        kept = values > 1e-11 * values[-1]
        roots[v] = vectors[:, kept] * np.sqrt(values[kept])
    f = {v: cp.Variable(root.shape[1]) for v, root in roots.items()}
    sizes = {v: cp.Variable() for v in kernels}
    fitted = sum(roots[v] @ f[v] for v in kernels) + cp.Variable()
    norm = sum(beta ** sum(v) * cp.norm(cp.hstack([sizes[w] for w in kernels if is_below(w, v)])) for v in kernels)
    loss = cp.sum(cp.logistic(-cp.multiply(y, fitted))) if logistic else cp.sum_squares(y - fitted) / 2
    if huber:
        loss = cp.sum(cp.huber(y - fitted, huber)) / 2
    constraints = [cp.norm(f[v]) <= sizes[v] for v in kernels]
    problem = cp.Problem(cp.Minimize(loss / len(y) + lam / 2 * cp.square(norm)), constraints)
    problem.solve(cp.CLARABEL)
    return problem.value, fitted.value

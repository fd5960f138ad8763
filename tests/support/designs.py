"""Designs whose rows are made from each other. Each gives its rows, and the block that each row belongs to."""

import numpy as np
from scipy.stats import qmc


def _stacked(blocks):
    return np.vstack(blocks), np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])


def saltelli(size, d, second_order=False, together=1):
    points = qmc.Sobol(2 * d, seed=0).random(2 * size)[size:]
    swaps = np.arange(d // together)[:, None] == np.arange(d) // together
    swaps = np.vstack([np.zeros(d, bool), swaps, *([~swaps] if second_order else []), np.ones(d, bool)])
    return _stacked([np.where(swaps, point[d:], point[:d]) for point in points])


def radial(size, d):
    points = np.random.default_rng(0).random((size, 2, d))
    return _stacked([np.where(np.eye(d + 1, d, -1), other, base) for base, other in points])


def morris(size, d):
    rng, steps = np.random.default_rng(0), 2 * np.tri(d + 1, d, -1)
    blocks = [(rng.integers(0, 4, d) + steps[:, rng.permutation(d)]) % 4 for _ in range(size)]
    return _stacked([block / 3 for block in blocks])


def time_steps(size, d, forcing=False):
    rng, blocks = np.random.default_rng(0), []
    for setting in rng.random((size, d)):
        blocks.append(np.array([[*setting, t, *rng.random(int(forcing))] for t in np.arange(12) / 12]))
    return _stacked(blocks)


def efast(size, d, seed=1):
    """Only the rows: a search curve of `size` runs for each input, along which that input swings fastest."""
    fastest = (size - 1) // 8
    slow = np.arange(d - 1) % (fastest // 8) + 1
    angles = 2 * np.pi * np.arange(size)[:, None] / size
    phases = 2 * np.pi * np.random.default_rng(seed).random(d)
    return np.vstack(
        [0.5 + np.arcsin(np.sin(np.insert(slow, a, fastest) * angles + phases[a])) / np.pi for a in range(d)]
    )


def random_walk(size, d, step):
    """Only the rows: a Markov chain that is reflected at the sides of the unit cube."""
    rng = np.random.default_rng(0)
    return np.abs((rng.random(d) + np.cumsum(step * rng.standard_normal((size, d)), axis=0) + 1) % 2 - 1)

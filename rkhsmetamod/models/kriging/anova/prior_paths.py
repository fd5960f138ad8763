"""Functions drawn from the prior of an ANOVA kernel, which can be evaluated at any points.

Each input's centred kernel k_a is written as a dot product of Fourier features, and a main effect is a random sum of
those. The interactions have the kernel

    prod_a (1 + s_a k_a)  -  1  -  sum_a s_a k_a,

whose own features are far too many to list. They are sketched instead (Kar and Karnick, *Random feature maps for dot
product kernels*, 2012). If g_a is a random function with the covariance s_a k_a, then prod_a (1 + g_a) - 1 - sum_a g_a
has exactly the covariance above. A path's interactions are a normal combination of a few hundred such products.
"""

from collections.abc import Callable, Sequence

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.kernels.centred import CentredKernel
from rkhsmetamod.core.random_features import line_features

_SKETCHES = 256  # the paths' variance errs as one over the root of this, and their cost grows with it
_NODES = 64  # of the rule that finds the features' principal directions, which need not be exact


class CentredFeatures:
    """Features whose dot products approximate one input's centred kernel.

    They are rotated to their principal directions under the input's law, so that the first few hold nearly all of
    the variance. A sum of them with random phases then has nearly the same size in every sketch. With sizes that
    varied, a product over many inputs would be tiny in most sketches and huge in a few.
    """

    def __init__(self, kernel: CentredKernel, rng: np.random.RandomState) -> None:
        """Draw random Fourier features (none for a categorical input), centre them, and rotate them.

        The rotation is to their principal components under the input's law, so that the first features matter most.
        """
        measure = kernel.measure
        self._nodes = measure.nodes
        is_categorical = kernel.family == "delta"
        self._waves = None if is_categorical else line_features(str(kernel.family), kernel.length_scale, rng)
        # Centring conditions the function on having mean zero, which projects the mean features out.
        mean = measure.weights @ self.uncentred(measure.nodes)
        centring = np.eye(len(mean)) - np.outer(mean, mean) / (mean @ mean)
        rule = measure if is_categorical else measure.coarse(_NODES)
        weighted = np.sqrt(rule.weights)[:, None] * self.uncentred(rule.nodes) @ centring
        directions = np.linalg.svd(weighted)[2].T
        self.transform = np.sqrt(kernel.variance) * centring @ directions  # takes `uncentred` to the features

    def uncentred(self, positions: Floats) -> Floats:
        """Return the features before centring and rotation, with a row for each position."""
        if self._waves is None:
            return np.asarray(positions[:, None] == self._nodes, dtype=float)
        return self._waves(positions[:, None])


def anova_paths(
    kernels: Sequence[CentredKernel],
    main: Floats,
    strengths: Floats,
    coupling: float,
    count: int,
    rng: np.random.RandomState,
) -> Callable[[Sequence[Floats]], Floats]:
    """Draw `count` functions with the kernel sum_a main[a] k_a + (the interactions of strengths[a] k_a) / coupling.

    The result takes each input's column of positions, and gives a row for each point and a column for each function.
    """
    features = [CentredFeatures(kernel, rng) for kernel in kernels]
    main_weights, sketch_weights = [], []
    for of_input, variance, strength in zip(features, main, strengths, strict=True):
        size = len(of_input.transform)
        main_weights.append(np.sqrt(variance) * of_input.transform @ rng.standard_normal((size, count)))
        # Complex phases give products with lighter tails than real signs would. They are held as pairs of floats.
        phases = np.exp(2j * np.pi * rng.random_sample((size, _SKETCHES)))
        sketch_weights.append(np.sqrt(strength) * of_input.transform @ phases.view(float))
    combination = rng.standard_normal((2 * _SKETCHES, count)) / np.sqrt(coupling * _SKETCHES)

    def paths(columns: Sequence[Floats]) -> Floats:
        """Return the functions' values, with shape (points, functions), given each input's positions."""
        n = len(columns[0])
        values = np.zeros((n, count))
        # prod (1 + g) - 1 is built up in two parts, so that small interactions are not lost beside the main effects.
        first_order, interactions = np.zeros((2, n, _SKETCHES), dtype=complex)
        for a, column in enumerate(columns):
            waves = features[a].uncentred(column)
            values += waves @ main_weights[a]
            factor = (waves @ sketch_weights[a]).view(complex)
            interactions += factor * (first_order + interactions)
            first_order += factor
        return np.asarray(values + interactions.view(float) @ combination)

    return paths

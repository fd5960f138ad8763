"""The tools that a user would pick instead. Each takes runs on the unit cube, and gives S1 and ST."""

import warnings
from math import comb

import numpy as np
from scipy import stats


def saltelli(function, d, n):
    uniforms = [stats.uniform()] * d
    result = stats.sobol_indices(func=lambda X: function(X.T), n=n, dists=uniforms, rng=np.random.default_rng(0))
    return result.first_order, result.total_order


def gaussian_process(X, y):
    """scikit-learn: Matern 5/2 with a length scale an input, plus noise; Saltelli's scheme on its mean."""
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

    kernel = ConstantKernel() * Matern(np.ones(X.shape[1]), (1e-2, 1e3), nu=2.5) + WhiteKernel(1e-2, (1e-10, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = GaussianProcessRegressor(kernel, normalize_y=True).fit(X, y)
    return saltelli(model.predict, X.shape[1], 2**13)


def polynomial_chaos(X, y):
    """OpenTURNS: sparse chaos by LARS, of the degree and hyperbolic norm with the least corrected leave-one-out."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    d, fits = X.shape[1], []
    law = ot.JointDistribution([ot.Uniform(0, 1)] * d)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    for norm in (1, 0.6):
        ordering = ot.LinearEnumerateFunction(d) if norm == 1 else ot.HyperbolicAnisotropicEnumerateFunction(d, norm)
        basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * d, ordering)
        for degree in (1, 2, 3, 4, 6, 8, 10, 12):
            size = comb(d + degree, d) if norm == 1 else ordering.getBasisSizeFromTotalDegree(degree)
            if size > 1200:
                break
            strategy = ot.LeastSquaresStrategy(selection)
            chaos = ot.FunctionalChaosAlgorithm(X, y[:, None], law, ot.FixedStrategy(basis, size), strategy)
            chaos.run()
            fits.append((min(chaos.getResult().getErrorHistory()), chaos.getResult()))
    indices = ot.FunctionalChaosSobolIndices(min(fits, key=lambda fit: fit[0])[1])
    return [indices.getSobolIndex(a) for a in range(d)], [indices.getSobolTotalIndex(a) for a in range(d)]


def hdmr(X, y):
    """SALib, to order 2. It refuses fewer than 300 runs."""
    from SALib.analyze import hdmr

    d = X.shape[1]
    if len(y) < 300:
        return np.full((2, d), np.nan)
    problem = {"num_vars": d, "names": [f"x{a}" for a in range(d)], "bounds": [[0, 1]] * d}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = hdmr.analyze(problem, X, y, maxorder=2, m=4, K=5, seed=1)
    return result["Sa"][:d], result["ST"][:d]


PEERS = {"pce": polynomial_chaos, "gp": gaussian_process, "hdmr": hdmr}

"""A plain dense port of the CRAN package's method. It shares no code with the library."""

from itertools import combinations

import numpy as np
from scipy import integrate, linalg, optimize

KERNELS = {
    "linear": lambda u, v: 1 + u * v,
    "quad": lambda u, v: (1 + u * v) ** 2,
    "brownian": lambda u, v: 1 + np.minimum(u, v),
    "matern": lambda u, v: (1 + 2 * abs(u - v)) * np.exp(-2 * abs(u - v)),
    "gaussian": lambda u, v: np.exp(-((u - v) ** 2)),
}


def kernel_mean(k, u):
    """The integral of k(u, .) over [0, 1], split at the kink."""
    t, w = np.polynomial.legendre.leggauss(30)
    t, u = (t + 1) / 2, np.asarray(u, dtype=float)[..., None]
    return (u * k(u, u * t) + (1 - u) * k(u, u + (1 - u) * t)) @ w / 2


def centred(kernel, u, v, cran=True):
    k = KERNELS.get(kernel, kernel)
    mass = 5 / 3 if cran and kernel == "quad" else integrate.fixed_quad(lambda s: kernel_mean(k, s), 0, 1, n=30)[0]
    return k(u[:, None], v[None, :]) - np.outer(kernel_mean(k, u), kernel_mean(k, v)) / mass


def groups(d, max_order):
    return [group for order in range(1, max_order + 1) for group in combinations(range(d), order)]


def gram_matrices(X, kernel, max_order, at=None, cran=True):
    at = X if at is None else at
    ones = [centred(kernel, at[:, a], X[:, a], cran) for a in range(X.shape[1])]
    return (np.prod([ones[a] for a in group], axis=0) for group in groups(X.shape[1], max_order))


def spectra(X, kernel, max_order, tol=1e-8):
    result = []
    for gram in gram_matrices(X, kernel, max_order):
        values, vectors = linalg.eigh(gram, driver="evd")
        values = np.maximum(values, 0)
        result.append((values + tol * values[-1] * (values[0] <= tol * values[-1]), vectors))
    return result


def mu_max(y, spectra):
    return max(2 * np.sqrt(values @ ((y - y.mean()) @ Q) ** 2 / len(y)) for values, Q in spectra)


def block_step(values, Q, r, m, g):
    z = r @ Q
    if 4 * values @ z**2 <= m * m:
        return 0 * r, 0 * r
    log_p = optimize.brentq(lambda s: 4 * values @ (z / (1 + values / np.exp(s))) ** 2 - m * m, -80, 80, xtol=1e-13)
    t = z / (values + np.exp(log_p))
    t *= max(0, 1 - g / (2 * np.linalg.norm(values * t)))
    return Q @ t, Q @ (values * t)


def descend(y, spectra, m, g=0.0, start=None):
    """CRAN's sweeps and stopping rule: over all groups from zero, or over the support of `start`."""
    teta, fits = (np.zeros((len(spectra), len(y))) if start is None else start[k].copy() for k in ("teta", "fits"))
    intercept = y.mean() if start is None else start["intercept"]
    visited = range(len(spectra)) if start is None else np.flatnonzero(teta.any(axis=1))
    total = fits.sum(axis=0)

    def objective():
        norms_h = np.sqrt(np.maximum(0, (teta * fits).sum(axis=1)))
        return np.sum((y - intercept - total) ** 2) + m * norms_h.sum() + g * np.linalg.norm(fits, axis=1).sum()

    crit, sweeps = objective(), 0
    while True:
        previous_teta, previous_crit = teta.copy(), crit
        for v in visited:
            intercept = np.mean(y - total)
            total = total - fits[v]
            teta[v], fits[v] = block_step(*spectra[v], y - intercept - total, m, g)
            total = total + fits[v]
        crit, sweeps = objective(), sweeps + 1
        change = np.sum((teta - previous_teta) ** 2) / (np.sum(previous_teta**2) or 1)
        if sweeps > 1000 or (change < 1e-4 and abs(previous_crit - crit) < 1e-4 * previous_crit):
            return {"intercept": intercept, "teta": teta, "fits": fits, "fitted": intercept + total, "sweeps": sweeps}


def metamodels(y, spectra, gammas, divisors):
    """The fits of `RKHSMetMod`, in its order."""
    root, top, result = np.sqrt(len(y)), mu_max(y, spectra), []
    for divisor in divisors:
        m = root * top / divisor
        lasso = descend(y, spectra, m)
        result += [descend(y, spectra, m, root * gamma, lasso) if gamma else lasso for gamma in gammas]
    return result

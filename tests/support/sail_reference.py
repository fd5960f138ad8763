"""The sail objective and its subgradient equations, written out from their definitions."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import expit


def splines(training, values, degree=3, df=5):
    """R's bs(), centred on the training values."""
    inner = np.quantile(training, np.linspace(0, 1, df - degree + 2)[1:-1])
    knots = np.r_[[training.min()] * (degree + 1), inner, [training.max()] * (degree + 1)]
    own, new = (BSpline.design_matrix(x, knots, degree, extrapolate=True).toarray()[:, 1:] for x in (training, values))
    return new - own.mean(axis=0)


@dataclass
class Reference:
    """`psi` has a centred matrix for each group. A fit is (intercept, beta, thetas, gammas)."""

    psi: list
    e: np.ndarray
    y: np.ndarray
    strong: bool = True
    alpha: float = 0.5
    factors: np.ndarray = None
    logistic: bool = False

    def shares(self):
        p = len(self.psi)
        return np.repeat([1 - self.alpha, self.alpha], [1 + p, p]) * (1 if self.factors is None else self.factors)

    def base(self, beta, theta):
        return beta * theta if self.strong else beta + theta

    def predictor(self, fit):
        intercept, beta, thetas, gammas = fit
        terms = zip(self.psi, thetas, gammas, strict=True)
        return intercept + beta * self.e + sum(m @ t + g * self.e * (m @ self.base(beta, t)) for m, t, g in terms)

    def objective(self, fit, lam):
        eta, norms = self.predictor(fit), np.abs([fit[1], *map(np.linalg.norm, fit[2]), *fit[3]])
        loss = np.logaddexp(0, eta) - self.y * eta if self.logistic else (self.y - eta) ** 2 / 2
        return loss.mean() + lam * self.shares()[norms > 0] @ norms[norms > 0]

    def kkt(self, fit, lam):
        """The violation over lambda of the intercept, of beta, of the worst theta and of the worst gamma."""
        _, beta, thetas, gammas = fit
        eta, penalties, p = self.predictor(fit), lam * self.shares(), len(self.psi)
        score = (self.y - (expit(eta) if self.logistic else eta)) / len(eta)
        by_beta, mains, interactions = self.e @ score, [0], [0]
        for j, (matrix, theta, gamma) in enumerate(zip(self.psi, thetas, gammas, strict=True)):
            crossed = (self.e * score) @ matrix
            by_beta += gamma * (crossed @ theta if self.strong else crossed.sum())
            by_theta = score @ matrix + gamma * (beta if self.strong else 1) * crossed
            mains.append(_distance(theta, by_theta, penalties[1 + j]))
            interactions.append(_distance(gamma, crossed @ self.base(beta, theta), penalties[1 + p + j]))
        return np.array([abs(score.sum()), _distance(beta, by_beta, penalties[0]), max(mains), max(interactions)]) / lam

    def fits(self, model):
        """Those along an estimator's path, read from its public tables."""
        ends = np.cumsum([matrix.shape[1] for matrix in self.psi])
        rows = zip(model.path_["intercept"], model.coef_path_.to_numpy(), model.gamma_path_.to_numpy(), strict=True)
        return [(intercept, coef[0], np.split(coef[1:], ends)[:-1], gammas) for intercept, coef, gammas in rows]

    def worst_kkt(self, model):
        return max(self.kkt(fit, lam).max() for fit, lam in zip(self.fits(model), model.lambdas_, strict=True))


def _distance(x, pull, penalty):
    size = np.linalg.norm(x)
    return np.linalg.norm(pull - penalty * x / size) if size else max(0, np.linalg.norm(pull) - penalty)


def spline_reference(X, y, **options):
    """For the default basis, with the exposure in the last column."""
    return Reference([splines(x, x) for x in X.T[:-1]], X[:, -1] - X[:, -1].mean(), y, **options)


def obeys_heredity(model, strong):
    active = model.active_path_.to_numpy()
    exposure, (mains, interactions) = active[:, :1], np.split(active[:, 1:], 2, axis=1)
    return not (interactions & ~(exposure & mains if strong else exposure | mains)).any()

"""One response on one set of Gram matrices: runs CRAN's lasso and ridge iterations, and shapes the results."""

from collections.abc import Callable
from math import sqrt
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._messages import some, warn
from rkhsmetamod.models.rkhs.solver.cran_rule import Progress, sweep_until_settled
from rkhsmetamod.models.rkhs.solver.descent import Descent, State
from rkhsmetamod.models.rkhs.solver.grams import Grams
from rkhsmetamod.models.rkhs.solver.largest_score import largest_score

from . import arguments
from .lists import Record
from .models import Fit

DEFAULT_MAX_ITER = 1000
_LEAST_PENALTY = 1e-14  # as a share of the largest that could matter; below it the fit is rounding error


class CranProblem:
    def __init__(self, Y: Any, grams: Grams, names: list[str], source: str, verbose: Any = False) -> None:
        self.y = arguments.response(Y, "Y", grams.n, source)
        self.grams, self.names, self.n = grams, pd.Index(names), grams.n
        self.verbose = arguments.flag(verbose, "verbose")
        # Centred here, so that a large offset costs the descent no digits.
        self.mean = float(self.y.mean() if np.ptp(self.y) else self.y[0])
        self.centred = self.y - self.mean
        self.descent = Descent(grams, self.centred)

    def mu_max(self) -> float:
        return 2 * largest_score(self.grams, self.centred) / sqrt(self.n)

    def lasso(self, mu_g: float, max_iter: int = DEFAULT_MAX_ITER, *, uncounted_sweep: bool = False) -> Progress:
        """Descend from the empty model."""
        self._set_penalties(np.full(len(self.names), sqrt(self.n) * mu_g), 0.0)
        self.descent.clear()
        report = self._reporter(f"lasso, mu_g = {mu_g:.6g}")
        return sweep_until_settled(
            self.descent, self.descent.all_groups, max_iter, report, uncounted_sweep=uncounted_sweep
        )

    def lasso_fit(self, mu_g: float, progress: Progress) -> Record:
        """The present point, as `RKHSgrplasso` returns it."""
        _warn_unless_converged(progress, f"The lasso fit at mu = {mu_g:.6g}")
        fit = self._fit()
        del fit["Norm.n"]
        fit["crit"] = fit["SCR"] / sqrt(self.n) + mu_g * float(fit["Norm.H"].sum())
        fit["MaxIter"], fit["convergence"] = progress.sweeps, progress.converged
        fit["RelDiffCrit"], fit["RelDiffPar"] = progress.objective_change, progress.coefficient_change
        return fit

    def ridge_model(
        self,
        start: State,
        mu: float,
        gamma: float,
        weights: tuple[Floats, Floats] | None = None,
        max_iter: int = DEFAULT_MAX_ITER,
        second_step: bool = False,
    ) -> Record:
        """Step 1 on the support of `start`; then, if asked, step 2 on all groups."""
        gamma_weights, mu_weights = weights or (np.ones(len(self.names)),) * 2
        gammas, mus = sqrt(self.n) * gamma * gamma_weights, self.n * mu * mu_weights
        self._set_penalties(mus, gammas)
        self.descent.move_to(start)
        steps: dict[str, Progress] = {}
        for step, groups in (("Step1", start.support), ("Step2", self.descent.all_groups))[: 1 + second_step]:
            what = f"{step} of the ridge fit at mu = {mu:.6g}, gamma = {gamma:.6g}"
            steps[step] = sweep_until_settled(
                self.descent, groups, max_iter, self._reporter(what), absolute_change=True
            )
            _warn_unless_converged(steps[step], what)

        fit = self._fit()
        fit["crit"], fit["gamma.v"], fit["mu.v"] = self.descent.sweeper.objective(), gammas, mus
        fit["iter"] = Record(maxIter=max_iter, **{step: progress.sweeps for step, progress in steps.items()})
        fit["convergence"] = all(progress.converged for progress in steps.values())
        for key, attribute in (("RelDiffCrit", "objective_change"), ("RelDiffPar", "coefficient_change")):
            changes = Record({step: getattr(progress, attribute) for step, progress in steps.items()})
            fit[key] = changes if second_step else changes["Step1"]
        return model(mu, gamma, fit)

    def models_at(self, mu_g: float, progress: Progress, gammas: Floats) -> list[Record]:
        """A model for each gamma, from the lasso fit that the descent has just reached."""
        start, lasso = self.descent.state(), self.lasso_fit(mu_g, progress)
        return [
            self.ridge_model(start, mu_g / sqrt(self.n), gamma) if gamma else model(mu_g, 0.0, lasso)
            for gamma in gammas.tolist()
        ]

    def starting_point(self, fit: Fit) -> State:
        shape = (len(self.names), self.n)
        thetas = fit.table("teta", shape)
        support: Indices = np.flatnonzero(thetas.any(axis=1))
        if "supp" in fit and fit.fields["supp"] is not None:
            listed = arguments.numbers(fit.fields["supp"], f"supp of {fit.name}").ravel()
            if not np.isin(listed, np.arange(1, shape[0] + 1)).all():
                raise ValueError(f"supp of {fit.name} must hold group numbers from 1 to {shape[0]}")
            support = np.union1d(support, listed.astype(np.intp) - 1)
        thetas = thetas[support]
        if "fit.v" in fit:
            fits = fit.table("fit.v", shape)[support]
        else:
            fits = np.reshape(self.grams.times(support.tolist(), list(thetas)), thetas.shape)
        intercept = fit.intercept - self.mean if "intercept" in fit else -float(fits.sum()) / self.n
        return State(intercept, support, thetas, fits)

    def _set_penalties(self, mus: Floats, gammas: Floats | float) -> None:
        least = _LEAST_PENALTY * np.linalg.norm(self.centred) * self.grams.root_norm_bounds
        if (mus < least).any():
            raise ValueError(f"mu is too small for this Y: keep it above {_LEAST_PENALTY * 1000:g} times mu_max")
        self.descent.set_penalties(mus, gammas)

    def _fit(self) -> Record:
        sweeper, size = self.descent.sweeper, len(self.names)
        support = sweeper.support()
        thetas, fits = np.zeros((size, self.n)), np.zeros((size, self.n))
        norms_n, norms_h = np.zeros(size), np.zeros(size)
        for v in support:
            block = sweeper.blocks[v]
            thetas[v], fits[v], norms_n[v], norms_h[v] = block.theta, block.fit, block.norm_n, block.norm_h
        return Record(
            {
                "intercept": self.mean + sweeper.intercept,
                "teta": pd.DataFrame(thetas, index=self.names, copy=False),
                "fit.v": pd.DataFrame(fits.T, columns=self.names, copy=False),
                "fitted": self.y - sweeper.residual,
                "Norm.n": pd.Series(norms_n, index=self.names),
                "Norm.H": pd.Series(norms_h, index=self.names),
                "supp": support + 1,
                "Nsupp": self.names[support].tolist(),
                "SCR": sweeper.squared_error(),
            }
        )

    def _reporter(self, what: str) -> Callable[[Progress], None] | None:
        def report(progress: Progress) -> None:
            support = some(self.names[self.descent.sweeper.support()], 12) or "none"
            print(
                f"{what}, sweep {progress.sweeps}: RelDiffCrit {progress.objective_change:.3g}, "
                f"RelDiffPar {progress.coefficient_change:.3g}, active groups {support}"
            )

        return report if self.verbose else None


def model(mu: float, gamma: float, fit: Record) -> Record:
    return Record({"mu": mu, "gamma": gamma, "Meta-Model": fit})


def _warn_unless_converged(progress: Progress, what: str) -> None:
    if not progress.converged:
        warn(
            f"{what} did not converge within maxIter = {progress.sweeps - 1} sweeps (RelDiffCrit "
            f"{progress.objective_change:.2g}, RelDiffPar {progress.coefficient_change:.2g}). Raise maxIter or mu."
        )

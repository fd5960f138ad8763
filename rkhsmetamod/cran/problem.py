"""CRAN's lasso and ridge fits for one response: it runs the descent by R's rule, and builds R's lists of results.

Both are the descent's objective, SCR + sum gamma_v Norm.n + sum mu_v Norm.H, at other penalties. A lasso fit has
mu_v = sqrt(n) mu_g and no gamma_v. A ridge fit has mu_v = n mu and gamma_v = sqrt(n) gamma, each times a weight.
"""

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

DEFAULT_MAX_ITER = 1000  # R's
# The least penalty on a group, as a share of a bound on the one that keeps it out. Below it, a fit is rounding error.
_LEAST_PENALTY = 1e-14
# This stands in for any larger penalty, such as infinity. It keeps a group out for any Y that is allowed, and its
# square is finite.
_LARGEST_PENALTY = 1e150
# The bound above can be far over mu_max, so the warning of too small a penalty advises
# a share of mu_max that is this much larger.
_ADVICE_MARGIN = 1000
# The active groups that a verbose sweep names, so that its line stays short.
_SHOWN_GROUPS = 12


class CranProblem:
    """The response `Y` on the groups whose matrices are `grams` and whose names are `names`.

    It holds one descent, and each fit moves that to a new *present point*. `source` is what messages call the argument
    that the matrices came from. If `verbose`, every sweep prints a line.
    """

    def __init__(self, Y: Any, grams: Grams, names: list[str], source: str, verbose: Any = False) -> None:
        self.y = arguments.response(Y, "Y", grams.n, source)
        self.grams = grams
        self.names = pd.Index(names)
        self.n = grams.n
        self.verbose = arguments.flag(verbose, "verbose")
        # The descent sees a centred y, so that a large offset costs it no digits. A constant y becomes exactly zero.
        self.mean = float(self.y.mean() if np.ptp(self.y) else self.y[0])
        self.centred = self.y - self.mean
        self.descent = Descent(grams, self.centred)

    def mu_max(self) -> float:
        """Return the least mu_g at which the lasso fit is empty."""
        return 2 * largest_score(self.grams, self.centred) / sqrt(self.n)

    def run_lasso(self, mu_g: float, max_iter: int = DEFAULT_MAX_ITER, *, uncounted_sweep: bool = False) -> Progress:
        """Move to the lasso solution, starting from the empty model as R does. Return how the iteration ended."""
        descent = self.descent
        self._set_penalties(np.full(len(self.names), sqrt(self.n) * mu_g), 0.0)
        descent.clear()
        report = self._sweep_printer(f"lasso, mu_g = {mu_g:.6g}")
        return sweep_until_settled(descent, descent.all_groups, max_iter, report, uncounted_sweep=uncounted_sweep)

    def lasso_fit(self, mu_g: float, progress: Progress) -> Record:
        """Return the present point as R's lasso fit. `progress` comes from the `run_lasso` that reached it."""
        _warn_unless_converged(progress, f"The lasso fit at mu = {mu_g:.6g}")
        fit = self._common_fields()
        del fit["Norm.n"]
        fit["crit"] = fit["SCR"] / sqrt(self.n) + min(mu_g, _LARGEST_PENALTY) * float(fit["Norm.H"].sum())
        fit["MaxIter"] = progress.sweeps
        fit["convergence"] = progress.converged
        fit["RelDiffCrit"] = progress.objective_change
        fit["RelDiffPar"] = progress.coefficient_change
        return fit

    def ridge_model(
        self,
        start: State,
        mu: float,
        gamma: float,
        gamma_weights: Floats | None = None,
        mu_weights: Floats | None = None,
        max_iter: int = DEFAULT_MAX_ITER,
        second_step: bool = False,
    ) -> Record:
        """Run a ridge fit from `start`, and return its model. By default every group has the weights 1.

        R's step 1 sweeps only the groups in the support of `start`. With `second_step`, it goes on over all groups.
        """
        ones = np.ones(len(self.names))
        gammas = _weighted(sqrt(self.n) * gamma, ones if gamma_weights is None else gamma_weights)
        mus = self.n * mu * (ones if mu_weights is None else mu_weights)
        self._set_penalties(mus, gammas)
        self.descent.move_to(start)
        groups_by_step = {"Step1": start.support}
        if second_step:
            groups_by_step["Step2"] = self.descent.all_groups
        steps: dict[str, Progress] = {}
        for step, groups in groups_by_step.items():
            description = f"{step} of the ridge fit at mu = {mu:.6g}, gamma = {gamma:.6g}"
            report = self._sweep_printer(description)
            steps[step] = sweep_until_settled(self.descent, groups, max_iter, report, absolute_change=True)
            _warn_unless_converged(steps[step], description)
        return _model(mu, gamma, self._ridge_fit(mus, gammas, max_iter, steps))

    def _ridge_fit(self, mus: Floats, gammas: Floats, max_iter: int, steps: dict[str, Progress]) -> Record:
        """Return the present point as R's ridge fit, given each group's penalties and how each step ended."""
        fit = self._common_fields()
        fit["crit"] = self.descent.sweeper.objective()
        fit["gamma.v"] = gammas
        fit["mu.v"] = mus
        fit["iter"] = Record(maxIter=max_iter, **{step: progress.sweeps for step, progress in steps.items()})
        fit["convergence"] = all(progress.converged for progress in steps.values())
        if "Step2" in steps:
            fit["RelDiffCrit"] = Record({step: progress.objective_change for step, progress in steps.items()})
            fit["RelDiffPar"] = Record({step: progress.coefficient_change for step, progress in steps.items()})
        else:
            fit["RelDiffCrit"] = steps["Step1"].objective_change
            fit["RelDiffPar"] = steps["Step1"].coefficient_change
        return fit

    def models_at(self, mu_g: float, progress: Progress, gammas: Floats) -> list[Record]:
        """Return a model for each gamma, just after the `run_lasso` at `mu_g` that gave `progress`.

        Where gamma is 0, the model holds the lasso fit itself. Each other one is a ridge fit that starts from it.
        """
        start = self.descent.state()
        lasso = self.lasso_fit(mu_g, progress)
        models = []
        for gamma in gammas.tolist():
            if gamma:
                models.append(self.ridge_model(start, mu_g / sqrt(self.n), gamma))
            else:
                models.append(_model(mu_g, 0.0, lasso))
        return models

    def starting_point(self, fit: Fit) -> State:
        """Return a user's fit as a point of the descent. It needs ``teta``; other fields are computed if missing."""
        shape = (len(self.names), self.n)
        thetas = fit.table("teta", shape)
        support = _starting_support(fit, thetas)
        thetas = thetas[support]
        if "fit.v" in fit:
            fits = fit.table("fit.v", shape)[support]
        else:
            fits = np.reshape(self.grams.times(support.tolist(), list(thetas)), thetas.shape)
        # Without an intercept, take the one that gives the residual a mean of zero.
        intercept = fit.intercept - self.mean if "intercept" in fit else -float(fits.sum()) / self.n
        return State(intercept, support, thetas, fits)

    def _set_penalties(self, mus: Floats, gammas: Floats | float) -> None:
        """Give the descent each group's mu_v and gamma_v, with a warning if a mu_v has to be raised above rounding."""
        least = _LEAST_PENALTY * np.linalg.norm(self.centred) * self.grams.root_norm_bounds
        if (mus < least).any():
            advised = _LEAST_PENALTY * _ADVICE_MARGIN
            warn(f"mu is too small for this Y, so the least usable is taken. Keep it above {advised:g} times mu_max.")
        self.descent.set_penalties(mus.clip(least, _LARGEST_PENALTY), np.minimum(gammas, _LARGEST_PENALTY))

    def _common_fields(self) -> Record:
        """Return the fields with which lasso and ridge fits both begin, at the present point."""
        sweeper = self.descent.sweeper
        n_groups = len(self.names)
        support = sweeper.support()
        thetas = np.zeros((n_groups, self.n))
        fits = np.zeros((n_groups, self.n))
        euclidean_norms = np.zeros(n_groups)
        hilbert_norms = np.zeros(n_groups)
        for v in support:
            block = sweeper.blocks[v]
            thetas[v] = block.theta
            fits[v] = block.fit
            euclidean_norms[v] = block.norm_n
            hilbert_norms[v] = block.norm_h
        return Record(
            {
                "intercept": self.mean + sweeper.intercept,
                "teta": pd.DataFrame(thetas, index=self.names, copy=False),
                "fit.v": pd.DataFrame(fits.T, columns=self.names, copy=False),
                "fitted": self.y - sweeper.residual,
                "Norm.n": pd.Series(euclidean_norms, index=self.names),
                "Norm.H": pd.Series(hilbert_norms, index=self.names),
                "supp": support + 1,
                "Nsupp": self.names[support].tolist(),
                "SCR": sweeper.squared_error(),
            }
        )

    def _sweep_printer(self, description: str) -> Callable[[Progress], None] | None:
        """Return a function that prints a line about each sweep of the fit so described, or None unless verbose."""
        if not self.verbose:
            return None

        def print_sweep(progress: Progress) -> None:
            """Print the sweep's number, the two changes that R's stopping rule tests, and the active groups."""
            support = some(self.names[self.descent.sweeper.support()], _SHOWN_GROUPS) or "none"
            print(
                f"{description}, sweep {progress.sweeps}: RelDiffCrit {progress.objective_change:.3g}, "
                f"RelDiffPar {progress.coefficient_change:.3g}, active groups {support}"
            )

        return print_sweep


def _weighted(penalty: float, weights: Floats) -> Floats:
    """Return the penalty times each weight, where zero times infinity is zero."""
    return np.multiply(penalty, weights, out=np.zeros(len(weights)), where=(weights > 0) & (penalty > 0))


def _starting_support(fit: Fit, thetas: Floats) -> Indices:
    """Return the groups that step 1 sweeps from `fit`: those with a nonzero row of `thetas`, and those in ``supp``."""
    support = np.flatnonzero(thetas.any(axis=1))
    if fit.fields.get("supp") is None:
        return support
    n_groups = len(thetas)
    listed = arguments.numbers(fit.fields["supp"], f"supp of {fit.name}").ravel()
    if not np.isin(listed, np.arange(1, n_groups + 1)).all():
        raise ValueError(f"supp of {fit.name} must hold group numbers from 1 to {n_groups}")
    return np.union1d(support, listed.astype(np.intp) - 1)


def _model(mu: float, gamma: float, fit: Record) -> Record:
    """Return R's entry in a list of models: a fit, with the penalties that gave it."""
    return Record({"mu": mu, "gamma": gamma, "Meta-Model": fit})


def _warn_unless_converged(progress: Progress, description: str) -> None:
    """Warn if the fit that `description` names ran out of sweeps before R's stopping rule was met."""
    if not progress.converged:
        max_iter = progress.sweeps - 1  # R's rule allows one sweep more than maxIter
        warn(
            f"{description} did not converge within maxIter = {max_iter} sweeps (RelDiffCrit "
            f"{progress.objective_change:.2g}, RelDiffPar {progress.coefficient_change:.2g}). Raise maxIter or mu."
        )

"""A candidate: one form that has been fitted to the runs, with a Gaussian process for each of its scores.

Candidates are compared by their leave-one-out errors, which kriging gives in closed form. Only those that are chosen
are made into emulators, with costlier predictors for the scores whose errors matter most.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.mixture import Mixture
from rkhsmetamod.models.kriging.observations import sampled_rows

from .components import LIKELIHOOD_ROWS, ScoreModel
from .forms import AnyForm
from .function import Emulator, Remoteness
from .runs import CurveRuns

N_VARIANTS = 3  # the predictors of a score: a plain Gaussian process, one with a ridge, and a neural network
NEGLIGIBLE_ERROR = 1e-5  # a squared error that is a smaller share of the curves' variance is not worth any more work
_MOST_REFINED = 4  # scores of one candidate get the costlier predictors, which bounds the time of a fit
_WORTH_REFINING = 0.05  # a score with a smaller share of the error could lower it by no more than that
_JITTER = 1e-10  # added to the nugget, as in the scores' own processes, so that exact runs can be factorised
_AVERAGING_POINTS = 256  # Sobol points for the mean of a kriging variance, which is only a unit and may be rough


@dataclass(frozen=True)
class Variants:
    """An emulator of plain Gaussian processes, and the other predictors of some of its scores."""

    plain: Emulator
    refined: dict[int, list[FittedFunction]]  # by the score's number: its process with a ridge, and its network

    def mixed(self, weights: Floats) -> Emulator:
        """Return the emulator in which each refined score is the mean of its `N_VARIANTS` predictors, by `weights`."""
        functions = list(self.plain.functions)
        used = np.flatnonzero(weights)
        for score, others in self.refined.items():
            predictors = [functions[score], *others]
            functions[score] = Mixture(weights[used] / weights.sum(), [predictors[i] for i in used])
        return replace(self.plain, functions=functions)


class ScoredRuns(NamedTuple):
    """The runs from which the scores' hyperparameters were learnt. Each array has a row for each run."""

    curves: Floats
    scores: Floats
    left_out_errors: Floats  # of the scores: each one's true value less its leave-one-out prediction


@dataclass(frozen=True)
class CurveCandidate:
    """A form and the models of its scores, both fitted to `runs`."""

    runs: CurveRuns
    form: AnyForm
    score_models: list[ScoreModel]
    description: str  # the words that follow "3 principal component(s)" in a summary

    @cached_property
    def sample(self) -> ScoredRuns:
        """A sample of the runs' curves, with each run's scores and the leave-one-out errors of those scores."""
        rows = sampled_rows(len(self.runs.values), LIKELIHOOD_ROWS)
        curves = self.runs.values[rows]
        scores, errors = np.zeros((2, len(curves), len(self.score_models)))
        for k, model in enumerate(self.score_models):
            scores[:, k] = model.values[rows]
            errors[:, k] = model.left_out_errors
        return ScoredRuns(curves, scores, errors)

    def left_out_errors(self) -> Floats:
        """Return the curves' leave-one-out errors: a row for each sampled run, and a column for each quadrature point.

        They are weighted so that a row's sum of squares is that curve's mean squared error. They are optimistic, since
        the form and the hyperparameters saw every run.
        """
        curves, scores, errors = self.sample
        columns, weights = self.runs.quadrature
        return np.asarray((self.form.curves(scores - errors, columns) - curves[:, columns]) * np.sqrt(weights))

    def variants(self, seed: int) -> Variants:
        """Build the plain emulator, and fit the costlier predictors of the scores whose errors cost the curves most."""
        if not self.score_models:
            return Variants(Emulator(self.form, [], np.zeros(0), None), {})
        costs = self._costs_of_score_errors()
        least_cost = _WORTH_REFINING * costs.sum() + NEGLIGIBLE_ERROR
        to_refine = [k for k in np.argsort(-costs)[:_MOST_REFINED] if costs[k] > least_cost]
        emulator = Emulator(
            self.form,
            [model.plain() for model in self.score_models],
            np.sqrt(np.mean(self.sample.left_out_errors**2, axis=0)),
            self._remoteness(self.score_models[int(np.argmax(costs))]),
        )
        return Variants(emulator, {k: self.score_models[k].refined(seed) for k in to_refine})

    def _costs_of_score_errors(self) -> Floats:
        """Return, for each score, the curves' mean squared error if that score alone had its leave-one-out errors."""
        _, scores, errors = self.sample
        columns, weights = self.runs.quadrature
        exact = self.form.curves(scores, columns)
        costs = []
        for only_this_score in np.eye(len(self.score_models)):
            change = self.form.curves(scores - errors * only_this_score, columns) - exact
            costs.append(np.mean(change**2 @ weights))
        return np.array(costs)

    def _remoteness(self, model: ScoreModel) -> Remoteness:
        """Return the kriging variance of one score's process, scaled to a mean of 1 under the input laws."""
        process = model.sample.function(model.hyperparameters)
        log_variance, log_noise = model.hyperparameters[:2]
        nugget = float(np.exp(log_noise - log_variance) + _JITTER)
        unscaled = Remoteness(process.warp, process.centres, nugget, scales=model.scales)
        variances = unscaled(self.runs.axes.sample(_AVERAGING_POINTS)[0])
        return replace(unscaled, mean_variance=float(variances.mean() + 1e-300))


Member = Callable[[CurveRuns], CurveCandidate]  # a way to fit curves; see members.py

"""Principal component analysis (PCA) of a table with a row for each run, and a Gaussian process for each score.

The table is written as mean + scores @ basis. Each score is then an ordinary output, with one value for each run, and
is fitted by kriging with a radial ARD kernel. Components are kept, largest first, for as long as their scores can be
predicted and are large enough to matter.

The scores of one table share a scale for each input, such as its logarithm. It is learnt from the table's own runs, so
a fold's held-out runs have no say in it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from sklearn.utils.extmath import randomized_svd

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.rescaled import on_usual_positions
from rkhsmetamod.inputs.coordinates import Coordinates
from rkhsmetamod.inputs.scales import Scales, rescaled_axes, rescaled_positions
from rkhsmetamod.models.blend.member import DENSE_ROWS
from rkhsmetamod.models.blend.members.networks import stages
from rkhsmetamod.models.blend.network_training import Targets, fit_network
from rkhsmetamod.models.kriging.observations import Observations, sampled_rows
from rkhsmetamod.models.kriging.radial.likelihood import RadialProblem
from rkhsmetamod.models.learnt_scales import learn_scales

from .forms import Components
from .runs import CurveRuns
from .score_trend import ScoreTrend, WithTrend

LIKELIHOOD_ROWS = 300  # hyperparameters are learnt from so many runs at most, since each step costs their cube
_MOST_COMPONENTS = 30  # this bounds the cost, since each component needs a process of its own
_EXACT_SIZE = 500  # a table with more rows and more columns than this is decomposed by random projections, for speed
_NEGLIGIBLE = 1e-8  # a component with less of the variance may be no more than rounding error

# When to stop adding components.
_WORTHWHILE = 0.03  # of the squared error so far: a component with less variance could hardly lower that error
_UNPREDICTED = 0.8  # a score of variance 1 whose leave-one-out squared error is larger shows next to no skill
_MOST_UNPREDICTED = 2  # one such score may be followed by a good one, but later scores are seldom easier

# The search for a score's hyperparameters.
_MAX_ITER = 10000  # the estimators' usual bound, so that convergence ends the search
_RIDGE_STEPS = 60  # a ridge has many coefficients, so its search is cut short to save time
_MOSTLY_NOISE = 0.4  # a warm start that takes more of the variance for noise may be stuck, so a cold one is tried too
# A warm start is moved to where the likelihood still has a slope in every hyperparameter.
_START_LOG_VARIANCES = (0, 2)
_LEAST_START_LOG_NOISE = -6
_START_LOG_RATE_SPAN = 2  # no input's rate starts further than this below the largest

# The widths of a network's hidden layers. More runs can determine more weights.
_SMALL_NETWORK = (8, 8)
_LARGE_NETWORK = (14, 14)
_SMALL_NETWORK_RUNS = 600


def principal_scores(table: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the leading principal scores of a table whose columns count by `weights`, and each one's variance share.

    The scores have a row for each row of the table, and a column for each component, of mean 0 and variance 1.
    """
    centred = (table - table.mean(axis=0)) * np.sqrt(weights) * (np.ptp(table, axis=0) > 0)
    total = np.vdot(centred, centred) + 1e-300
    vectors, squares = _leading_directions(centred)
    kept = squares > _NEGLIGIBLE * total
    # The signs that LAPACK gives vary between machines. Fix each one by its product with an arbitrary vector.
    signs = np.sign(np.sin(np.arange(1, len(table) + 1)) @ vectors[:, kept])
    vectors = vectors[:, kept] * signs
    return vectors * np.sqrt(len(table)) / np.linalg.norm(vectors, axis=0), squares[kept] / total


def _leading_directions(matrix: Floats) -> tuple[Floats, Floats]:
    """Return the leading left singular vectors, as columns of any length, and the squares of their singular values."""
    n_rows, n_columns = matrix.shape
    if min(n_rows, n_columns) > _EXACT_SIZE:
        vectors, singular_values, _ = randomized_svd(matrix, _MOST_COMPONENTS, random_state=0)
        return vectors, singular_values**2
    is_wide = n_rows <= n_columns
    squares, vectors = linalg.eigh(matrix @ matrix.T if is_wide else matrix.T @ matrix)
    vectors = vectors[:, ::-1][:, :_MOST_COMPONENTS]
    return vectors if is_wide else matrix @ vectors, squares[::-1][:_MOST_COMPONENTS]


@dataclass(frozen=True)
class ScoreModel:
    """The Gaussian process of one score."""

    values: Floats  # the score of each run
    scales: Scales  # on which the inputs are read
    trend: ScoreTrend | None
    problem: RadialProblem  # all the runs' settings, and their scores; or, given a trend, its standardised residuals
    hyperparameters: Floats  # the most probable ones: the logarithms of the variance, the noise and the ARD rates
    left_out_errors: Floats  # the score's leave-one-out errors at the runs in `sample`

    @classmethod
    def fit(cls, runs: Observations, scales: Scales, previous: "ScoreModel | None") -> "ScoreModel":
        """Fit one score, which is the output of `runs`. Their positions are on `scales` already.

        A trend is kept only if it lowers the leave-one-out error, since it would overshoot an effect that saturates.
        """
        models = [cls._fit_around(None, runs, scales, previous)]
        if trend := ScoreTrend.fit(runs):
            models.append(cls._fit_around(trend, runs, scales, previous))
        return min(models, key=lambda model: float(np.sum(model.left_out_errors**2)))

    @classmethod
    def _fit_around(
        cls, trend: ScoreTrend | None, runs: Observations, scales: Scales, previous: "ScoreModel | None"
    ) -> "ScoreModel":
        """Fit a process to what `trend` leaves of the score.

        The scores of one curve are alike, so the search starts from the `previous` one, and saves a third of its steps.
        """
        targets = (runs.y - trend.values(runs.positions)) / trend.residual_std if trend else runs.y
        problem = RadialProblem(Coordinates.of(runs.axes), runs.positions, targets, np.zeros(len(runs)))
        sample = _subsampled(problem, LIKELIHOOD_ROWS)
        optima = [sample.search(_warm_start(previous.hyperparameters), _MAX_ITER)] if previous else []
        if not optima or np.exp(optima[0].point[1]) > _MOSTLY_NOISE:
            optima.append(sample.best(_MAX_ITER))
        hyperparameters = max(optima, key=lambda optimum: optimum.score).point
        errors = np.nan_to_num(sample.left_out_errors(hyperparameters)) * (trend.residual_std if trend else 1)
        return cls(runs.y, scales, trend, problem, hyperparameters, errors)

    @property
    def sample(self) -> RadialProblem:
        """The runs from which the hyperparameters were learnt."""
        return _subsampled(self.problem, LIKELIHOOD_ROWS)

    def plain(self) -> FittedFunction:
        """Return the process's prediction of the score, from as many runs as exact kriging can afford."""
        return self._as_score(_subsampled(self.problem, DENSE_ROWS).function(self.hyperparameters))

    def refined(self, seed: int) -> list[FittedFunction]:
        """Fit and return two costlier predictors: a process with a learnt ridge direction, and a neural network.

        Where a score changes abruptly at a threshold, which the plain process smooths over, they halve its error.
        """
        problem, sample = self.problem, self.sample
        start = sample.with_ridge(self.hyperparameters, sample.best_line())
        with_ridge = sample.search(start, _RIDGE_STEPS).point

        n_runs = len(problem.y)
        targets = Targets(problem.y, np.zeros(n_runs), problem.noises)
        widths = _SMALL_NETWORK if n_runs <= _SMALL_NETWORK_RUNS else _LARGE_NETWORK
        network = fit_network(problem.coordinates, problem.positions, targets, (widths, False), seed, stages(n_runs))
        process = _subsampled(problem, DENSE_ROWS).function(with_ridge)
        return [self._as_score(process), self._as_score(network)]

    def _as_score(self, function: FittedFunction) -> FittedFunction:
        """Turn a function that was fitted to `problem` into a prediction of the score, from the usual positions."""
        return on_usual_positions(WithTrend(self.trend, function) if self.trend else function, self.scales)


def fit_components(
    runs: CurveRuns, table: Floats, weights: Floats | None = None
) -> tuple[Components, list[ScoreModel]]:
    """Return the principal components of `table` that are worth keeping, and the model of each one's score.

    The table has a row for each of the runs. Its columns count by `weights`, or else equally.
    """
    scores, shares = principal_scores(table, np.ones(table.shape[1]) if weights is None else weights)
    scales = _input_scales(runs, scores, shares)
    axes = rescaled_axes(runs.axes, scales)
    positions = rescaled_positions(runs.positions, scales)
    models: list[ScoreModel] = []
    missed = 0.0  # the share of the table's variance that the scores so far fail to predict
    n_unpredicted = 0
    for values, share in zip(scores.T, shares, strict=True):
        if share < _WORTHWHILE * missed or n_unpredicted == _MOST_UNPREDICTED:
            break
        model = ScoreModel.fit(Observations(axes, positions, values), scales, models[-1] if models else None)
        error = float(np.mean(model.left_out_errors**2))
        missed += share * min(error, 1)
        if error > _UNPREDICTED:
            n_unpredicted += 1
        if error < 1:  # which is the error of predicting the score by its mean
            models.append(model)
    mean = table.mean(axis=0)
    kept_scores = np.reshape([model.values for model in models], (-1, len(table)))
    return Components(mean, kept_scores @ (table - mean) / len(table)), models


def _input_scales(runs: CurveRuns, scores: Floats, shares: Floats) -> Scales:
    """Return the likeliest scale of each input, for a table with these principal scores and shares of the variance.

    One search serves all the scores. It is made on their sum, in which each has the size that it has in the table, so
    an input is seen even if the leading score ignores it.
    """
    return learn_scales(runs.axes, runs.positions, scores @ np.sqrt(shares), runs.scales)


def _warm_start(hyperparameters: Floats) -> Floats:
    """Return a start near another score's optimum, but with some noise, and with every input in play again."""
    log_variance, log_noise, log_rates = hyperparameters[0], hyperparameters[1], hyperparameters[2:]
    return np.r_[
        log_variance.clip(*_START_LOG_VARIANCES),
        max(log_noise, _LEAST_START_LOG_NOISE),
        np.maximum(log_rates, log_rates.max() - _START_LOG_RATE_SPAN),
    ]


def _subsampled(problem: RadialProblem, most_runs: int) -> RadialProblem:
    rows = sampled_rows(len(problem.y), most_runs)
    return replace(problem, positions=problem.positions[rows], y=problem.y[rows], noises=problem.noises[rows])

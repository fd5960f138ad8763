"""A table's principal components, each with a Gaussian process for its score."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from sklearn.utils.extmath import randomized_svd

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.inputs.coordinates import Coordinates
from rkhsmetamod.models.blend.member import DENSE_ROWS
from rkhsmetamod.models.blend.members.networks import stages
from rkhsmetamod.models.blend.network_training import Targets, fit_network
from rkhsmetamod.models.kriging.observations import sampled_rows
from rkhsmetamod.models.kriging.radial.likelihood import RadialProblem

from .forms import Components

LIKELIHOOD_ROWS = 300
_MOST_COMPONENTS = 30
_EXACT_SIZE = 500  # a table with more rows and more columns is decomposed by random projections
_NEGLIGIBLE = 1e-8  # of the variance
_WORTHWHILE = 0.03  # of the error so far: a smaller component could hardly lower it
_UNPREDICTED, _PATIENCE = 0.8, 2  # a score's error that shows no skill, and how many such scores end the search
_MOSTLY_NOISE = 0.4  # of a score's variance, which earns a search from the usual start
_MAX_ITER, _RIDGE_STEPS = 10000, 60
_FEW_RUNS = 600  # for a small network


def principal_scores(table: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The leading scores, of mean 0 and variance 1, and their shares of the variance of the weighted columns."""
    centred = (table - table.mean(axis=0)) * np.sqrt(weights) * (np.ptp(table, axis=0) > 0)
    total, (n, size) = np.vdot(centred, centred) + 1e-300, centred.shape
    if min(n, size) > _EXACT_SIZE:
        vectors, roots, _ = randomized_svd(centred, _MOST_COMPONENTS, random_state=0)
        squares = roots**2
    else:
        squares, vectors = linalg.eigh(centred @ centred.T if n <= size else centred.T @ centred)
        squares, vectors = (part[..., ::-1][..., :_MOST_COMPONENTS] for part in (squares, vectors))
        vectors = vectors if n <= size else centred @ vectors
    kept = squares > _NEGLIGIBLE * total
    vectors = vectors[:, kept] * np.sign(np.sin(np.arange(1, n + 1)) @ vectors[:, kept])  # LAPACK's signs may vary
    return vectors * np.sqrt(n) / np.linalg.norm(vectors, axis=0), squares[kept] / total


@dataclass(frozen=True)
class ScoreModel:
    """One score's runs, and the `point` at which its process is most probable.

    `errors` are from leaving out each of the runs that the likelihood saw.
    """

    problem: RadialProblem
    point: Floats
    errors: Floats

    @classmethod
    def fit(
        cls, coordinates: Coordinates, positions: Floats, values: Floats, last: "ScoreModel | None"
    ) -> "ScoreModel":
        """Scores of one curve are alike, so starting from the `last` one's optimum saves a third of the steps."""
        problem = RadialProblem(coordinates, positions, values, np.zeros(len(values)))
        sample = _sample(problem, LIKELIHOOD_ROWS)
        optima = [sample.search(_reopened(last.point), _MAX_ITER)] if last else []
        if not optima or np.exp(optima[0].point[1]) > _MOSTLY_NOISE:
            optima.append(sample.best(_MAX_ITER))
        point = max(optima, key=lambda optimum: optimum.score).point
        return cls(problem, point, np.nan_to_num(sample.left_out_errors(point)))

    @property
    def sample(self) -> RadialProblem:
        return _sample(self.problem, LIKELIHOOD_ROWS)

    def plain(self) -> FittedFunction:
        return _sample(self.problem, DENSE_ROWS).function(self.point)

    def refined(self, seed: int) -> list[FittedFunction]:
        """A process along a learnt ridge, and a network. Where a score has a threshold, they halve its error."""
        problem, sample, n = self.problem, self.sample, len(self.problem.y)
        point = sample.search(sample.with_ridge(self.point, sample.best_line()), _RIDGE_STEPS).point
        targets, shape = Targets(problem.y, np.zeros(n), problem.noises), (8, 8) if n <= _FEW_RUNS else (14, 14)
        network = fit_network(problem.coordinates, problem.positions, targets, (shape, False), seed, stages(n))
        return [_sample(problem, DENSE_ROWS).function(point), network]


def fit_components(
    coordinates: Coordinates, positions: Floats, table: Floats, weights: Floats
) -> tuple[Components, list[ScoreModel]]:
    """Largest first, while they can be predicted and are large enough to matter."""
    scores: list[ScoreModel] = []
    missed, failures, (columns, shares) = 0.0, 0, principal_scores(table, weights)
    for values, share in zip(columns.T, shares, strict=True):
        if share < _WORTHWHILE * missed or failures == _PATIENCE:
            break
        score = ScoreModel.fit(coordinates, positions, values, scores[-1] if scores else None)
        error = float(np.mean(score.errors**2))
        missed, failures = missed + share * min(error, 1), failures + (error > _UNPREDICTED)
        scores += [score] * (error < 1)
    mean, fitted = table.mean(axis=0), np.reshape([score.problem.y for score in scores], (-1, len(table)))
    return Components(mean, fitted @ (table - mean) / len(table)), scores


def _reopened(point: Floats) -> Floats:
    """With every input in play again, and some noise."""
    return np.r_[point[0].clip(0, 2), max(point[1], -6), np.maximum(point[2:], point[2:].max() - 2)]


def _sample(problem: RadialProblem, size: int) -> RadialProblem:
    rows = sampled_rows(len(problem.y), size)
    return replace(problem, positions=problem.positions[rows], y=problem.y[rows], noises=problem.noises[rows])

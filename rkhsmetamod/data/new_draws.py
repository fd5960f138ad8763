"""New draws of the inputs, with which the folds of cross-validation are compared.

Inputs that depend on each other fill only part of the space that their own laws span, so their runs lie closer together
than independent draws would. That is no reason to change the folds. So the draws can be given the dependence that the
runs show, by regressing each input on the earlier ones and resampling the residuals. A regression counts only as far
as it predicts groups of runs that it has not seen, which tells a rule of the inputs from an accident of the design.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.inputs.axes import Axes

# A regression is used if it leaves at most this share of the squared error of a simpler one.
_WORTHWHILE_ERROR = 0.9
# It needs this many runs for each of its coefficients, and may have this many coefficients, which bounds its cost.
_RUNS_PER_COEFFICIENT = 2
_MOST_COEFFICIENTS = 70
# So many principal components can be fitted even where the runs are few for their inputs.
_FEW_COMPONENTS = 2
# An input follows another if that one leaves this share of its variance. Both must have this share of distinct values,
# since runs that tie in both would also be alike as neighbours.
_FOLLOWER_VARIANCE = 0.05
_UNTIED_SHARE = 0.9
# A regression that leaves less than this share of the variance is an identity, which the draws must keep exactly.
_IDENTITY_VARIANCE = 0.01
# The runs contradict a law if their distribution function differs from it by this much somewhere,
_LEAST_DISCREPANCY = 0.2
# and by this much over the root of their number: the Kolmogorov-Smirnov test at the level 0.001.
_KS_CRITICAL = 1.95
# Keeps the normal equations solvable where inputs obey an identity.
_RIDGE = 1e-8


def independent_draws(axes: Axes, size: int) -> Floats:
    """Return positions of shape (size, inputs) that follow the laws, taken as independent. They are always the same."""
    uniforms = np.random.RandomState(0).random_sample((len(axes.measures), size))
    return np.column_stack([measure.quantiles(u) for measure, u in zip(axes.measures, uniforms, strict=True)])


def contradicts_laws(runs: Floats, draws: Floats, n_independent: int) -> bool:
    """Return whether some input's runs are plainly no sample of the law that its `draws` follow.

    The runs count as `n_independent` pieces of evidence.
    """
    limit = max(_LEAST_DISCREPANCY, _KS_CRITICAL / np.sqrt(n_independent))
    for column, drawn in zip(np.sort(runs.T.round(5)), np.sort(draws.T.round(5)), strict=True):
        values = np.r_[column, drawn]
        shares = [np.searchsorted(sample, values, "right") / len(sample) for sample in (column, drawn)]
        if np.abs(shares[0] - shares[1]).max() > limit:
            return True
    return False


def dependent_draws(runs: Floats, regions: Indices, axes: Axes, size: int) -> Floats | None:
    """Return `size` draws that are spread like the `runs` and have their dependence, or None if they show none.

    `regions` has a number for each run. A dependence counts only if it holds in each region, as learnt from the others.
    """
    random = np.random.RandomState(0)
    draws = np.column_stack([_resampled(column, size, random) for column in runs.T])
    # Labels come first, since they can predict a number but cannot be predicted as one.
    order = np.argsort(np.logical_not(axes.categorical), kind="stable").tolist()
    leaders = _leaders(runs)
    order = [a for a in order if a not in leaders]
    is_dependent = bool(leaders)
    for count, a in enumerate(order):
        if axes.categorical[a] or not count:
            continue
        features = _best_features(np.vstack([runs, draws]), runs[:, a], order[:count], regions, axes)
        if features is None:
            continue
        is_dependent = True
        fitted, predicted = np.split(features @ _least_squares(features[: len(runs)], runs[:, a]), [len(runs)])
        scores = _with_residuals(predicted, fitted, runs[:, a], random)
        is_identity = np.var(runs[:, a] - fitted) < _IDENTITY_VARIANCE * runs[:, a].var()
        if is_identity and _is_continuous(runs[:, a]):
            draws[:, a] = scores
        else:  # the input keeps the values that were drawn, in the order of the scores
            draws[np.argsort(scores, kind="stable"), a] = np.sort(draws[:, a])
    for a, leader in leaders.items():
        along = np.argsort(runs[:, leader], kind="stable")
        draws[:, a] = np.interp(draws[:, leader], runs[along, leader], runs[along, a])
    return draws if is_dependent else None


def _leaders(runs: Floats) -> dict[int, int]:
    """Return {input: its leader} for each continuous input that is nearly a function of another, of whatever form."""
    continuous = [a for a, column in enumerate(runs.T) if len(np.unique(column)) > _UNTIED_SHARE * len(runs)]
    leaders: dict[int, int] = {}
    for leader in continuous[:_MOST_COEFFICIENTS]:
        if leader in leaders:
            continue
        # Half the squared step between neighbours along the leader is the variance that it leaves unexplained.
        steps = np.diff(runs[np.argsort(runs[:, leader], kind="stable")], axis=0)
        follows = np.mean(steps**2, axis=0) / 2 < _FOLLOWER_VARIANCE * runs.var(axis=0)
        leaders |= {a: leader for a in continuous if follows[a] and a != leader and a not in leaders.values()}
    return leaders


def _is_continuous(column: Floats) -> bool:
    return len(np.unique(column)) > len(column) / 2


def _resampled(column: Floats, size: int, random: np.random.RandomState) -> Floats:
    """Return draws from a column's own distribution. Those of a continuous input lie between its values."""
    method: Any = "linear" if _is_continuous(column) else "inverted_cdf"
    return np.asarray(np.quantile(column, random.random_sample(size), method=method))


def _best_features(points: Floats, target: Floats, inputs: list[int], regions: Indices, axes: Axes) -> Floats | None:
    """Return the features of `points` that best predict `target`, or None if none beat its mean.

    The first points are the runs, at which `target` is known.
    """
    best = None
    least_errors = _held_out_errors(np.ones((len(target), 1)), target, regions)
    tolerated = np.maximum(least_errors, np.unique(regions, return_counts=True)[1] * target.var())
    for features in _feature_sets(points, inputs, axes):
        if features.shape[1] * _RUNS_PER_COEFFICIENT > len(target):
            continue
        errors = _held_out_errors(features[: len(target)], target, regions)
        # It must not do worse in any region than the plain mean does, there or overall.
        holds_everywhere = (errors <= tolerated).all()
        if holds_everywhere and errors.sum() < _WORTHWHILE_ERROR * least_errors.sum():
            best = features
            least_errors = errors
    return best


def _with_residuals(predicted: Floats, fitted: Floats, observed: Floats, random: np.random.RandomState) -> Floats:
    """Add to each draw's `predicted` value the residual of a run whose `fitted` value is similar."""
    order = np.argsort(fitted.round(9), kind="stable")
    reach = int(np.sqrt(len(fitted)))
    places = np.searchsorted(fitted[order], predicted) + random.randint(-reach, reach, len(predicted))
    last = len(fitted) - 1
    donors = order[last - np.abs(last - np.abs(places))]  # places beyond either end are reflected
    return np.asarray(predicted + (observed - fitted)[donors])


def _feature_sets(points: Floats, inputs: list[int], axes: Axes) -> Iterator[Floats]:
    """Yield ever richer features of the `inputs`: leading principal components, themselves, and their products."""
    columns = []
    for a in inputs:
        if axes.categorical[a]:
            columns += [points[:, a] == level for level in axes.measures[a].nodes[1:]]
        else:
            columns.append(points[:, a] - 0.5)
    linear = np.column_stack([np.ones(len(points)), *columns[1 - _MOST_COEFFICIENTS :]])
    if linear.shape[1] > _FEW_COMPONENTS + 1:
        directions = np.linalg.eigh(np.cov(linear.T))[1][:, -_FEW_COMPONENTS:]
        yield np.column_stack([linear[:, 0], linear @ directions])
    yield linear
    first, second = np.triu_indices(linear.shape[1])
    if len(first) <= _MOST_COEFFICIENTS:
        yield linear[:, first] * linear[:, second]


def _least_squares(features: Floats, target: Floats) -> Floats:
    gram = features.T @ features + _RIDGE * np.eye(features.shape[1])
    return np.asarray(np.linalg.solve(gram, features.T @ target), dtype=float)


def _held_out_errors(features: Floats, target: Floats, regions: Indices) -> Floats:
    """Return a regression's sum of squared errors in each region, when it is fitted to the other regions."""
    errors = []
    for region in np.unique(regions):
        is_test = regions == region
        coefficients = _least_squares(features[~is_test], target[~is_test])
        errors.append(np.sum((target[is_test] - features[is_test] @ coefficients) ** 2))
    return np.array(errors)

"""The checks that every `Posterior` must pass, at some 30 positions where it is uncertain."""

import numpy as np
from numpy.testing import assert_allclose

from rkhsmetamod.core.gaussian_process import condition

COUNT = 3000  # paths, whose own sampling error is 1.8% of a standard deviation


def check_covariance(posterior, points):
    covariance, variances = posterior.covariance(points), posterior.variance(points)
    rounding = 1e-4 * variances.max() + 1e-12 * posterior.predict(points).var()
    assert variances.min() > 0
    assert_allclose(covariance.diagonal(), variances, atol=rounding)
    assert_allclose(posterior.covariance(points[:5], points[3:]), covariance[:5, 3:], atol=rounding)
    assert np.linalg.eigvalsh(covariance).min() > -rounding


def check_paths(posterior, points):
    """Random features leave some error in the covariance, which more paths would not remove."""
    errors = posterior.error_paths(COUNT, np.random.RandomState(0))(points)
    covariance = posterior.covariance(points)
    std = np.sqrt(covariance.diagonal())
    assert np.abs(errors.mean(axis=1) / std).max() < 0.08
    assert_allclose(errors.std(axis=1), std, rtol=0.2)
    assert abs(np.log(errors.std(axis=1) / std).mean()) < 0.08
    assert_allclose(np.corrcoef(errors), covariance / np.outer(std, std), atol=0.25)

    paths = posterior.sample_paths(COUNT, np.random.RandomState(0))
    expected = np.clip(posterior.predict(points)[:, None] + errors, *posterior.floor_and_ceiling())
    assert_allclose(paths(points), expected, rtol=0, atol=0.01 * std.max())
    assert_allclose(paths(points[::-7]), expected[::-7], rtol=0, atol=0.01 * std.max())


def check_quantiles(posterior, points):
    values = posterior.sample_paths(COUNT, np.random.RandomState(1))(points)
    low, median, high = posterior.quantiles(points, [0.1, 0.5, 0.9]).T
    assert_allclose(median, posterior.predict(points))
    assert 0.07 < np.mean(values < low[:, None]) < 0.13 or (low == posterior.floor_and_ceiling()[0]).any()
    assert 0.07 < np.mean(values > high[:, None]) < 0.13 or (high == posterior.floor_and_ceiling()[1]).any()


def check_conditioning(posterior, points):
    """Against the textbook's formula, which is a refit with everything held; in one step and in two."""
    mean, covariance = posterior.predict(points), posterior.covariance(points)
    size, (seen, new) = covariance.max(), (slice(6), slice(6, None))
    noises = covariance.diagonal()[seen] * np.linspace(0.01, 0.5, 6)
    y = mean[seen] + np.sqrt(covariance.diagonal()[seen]) * np.cos(np.arange(6))
    gain = np.linalg.solve(covariance[seen, seen] + np.diag(noises), covariance[seen, new]).T
    expected_mean = np.clip(mean[new] + gain @ (y - mean[seen]), *posterior.floor_and_ceiling())
    expected_covariance = covariance[new, new] - gain @ covariance[seen, new]

    at_once = condition(posterior, points[seen], y, noises)
    in_turn = condition(condition(posterior, points[:2], y[:2], noises[:2]), points[2:6], y[2:], noises[2:])
    pending = condition(posterior, points[seen], None, noises)
    for conditioned, its_mean in (at_once, expected_mean), (in_turn, expected_mean), (pending, mean[new]):
        assert_allclose(conditioned.predict(points[new]), its_mean, rtol=0, atol=1e-3 * size**0.5)
        assert_allclose(conditioned.covariance(points[new]), expected_covariance, atol=1e-3 * size)
    check_paths(at_once, points[new])

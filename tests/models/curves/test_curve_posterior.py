"""The posterior of a curve's metamodel: the contract of every posterior, and honesty on held-out runs."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc
from support.posteriors import check_conditioning, check_covariance, check_paths, check_quantiles
from support.saved_files import FOLDERS, named, unit_runs

from rkhsmetamod import load
from rkhsmetamod.core.gaussian_process import condition
from rkhsmetamod.data.curve_grid import Grid
from rkhsmetamod.models.curves.point_correlation import PointCorrelation
from rkhsmetamod.models.curves.posterior import CurvePosterior
from rkhsmetamod.models.curves.random_fields import RandomFields
from rkhsmetamod.models.curves.regressor import CurveMetamodel

T = np.linspace(0, 1, 25)
SHUFFLED = np.random.RandomState(0).permutation(T)


def design(n, d, seed=0):
    return qmc.LatinHypercube(d, seed=seed).random(n)


def two_peaks(U, t=T):
    a, b, c = U.T[:, :, None]
    return 300 * (
        np.exp(-(((t - 0.2 - 0.2 * a) / 0.1) ** 2)) + (0.5 + c) * np.exp(-(((t - 0.6 - 0.25 * b) / 0.1) ** 2))
    )


def swing(U, t=T):
    """A damped oscillation from a fixed start."""
    a, b, c = U.T[:, :, None]
    return np.exp(-(0.5 + 2 * a) * t) * (np.cos((6 + 6 * b) * t) + (c - 0.5) * np.sin((6 + 6 * b) * t))


def ripple(U, t=T):
    """The second input acts too fast for the runs, and moves the whole curve up or down."""
    return 3 * U[:, :1] * np.cos(2 * np.pi * t) + 0.2 * np.sin(400 * U[:, 1:2]) * (1 + t)


CASES = {
    "two emulators": (two_peaks, design(25, 3), SHUFFLED),
    "fixed start": (swing, design(30, 3), T),
    "blind spots": (swing, design(20, 3) * [1, 1, 0.3], T),
    "leftover": (ripple, design(40, 2), T),
    "no score": (lambda U, t: np.sin(900 * U[:, :1] + 3 * t), design(12, 1), T[::6]),
}


@cache
def model_of(name):
    simulator, U, t = CASES[name]
    return CurveMetamodel(t, (0, 1)).fit(U, simulator(U, t))


def posterior_of(model):
    return CurvePosterior(model._function, Grid(model.over_))


def new_runs(name, n):
    simulator, U, t = CASES[name]
    new = np.random.RandomState(1).rand(n, U.shape[1])
    return new, simulator(new, t)


def some_cells(posterior, settings):
    """Five points at each setting, in no order."""
    return np.random.RandomState(0).permutation(
        posterior.cells(settings, posterior.grid.thinned(5, posterior.function.varying))
    )


def test_the_cases_hold_every_source_of_error():
    sources = {name: [type(part).__name__ for part in posterior_of(model_of(name))._sources] for name in CASES}
    assert sources["two emulators"] == ["ScoreErrors", "ScoreErrors", "Disagreement", "Leftover"]
    assert "HiddenEffects" in sources["blind spots"]
    assert sources["no score"] == ["Leftover"]


@pytest.mark.parametrize("check", [check_covariance, check_paths, check_quantiles, check_conditioning])
@pytest.mark.parametrize("name", ["two emulators", "blind spots", "no score"])
def test_the_contract_of_every_posterior(name, check):
    posterior = posterior_of(model_of(name))
    check(posterior, some_cells(posterior, new_runs(name, 6)[0]))


@pytest.mark.parametrize("name", CASES)
def test_whole_curves_agree_with_predict_and_with_the_cells(name):
    model, new = model_of(name), np.vstack([new_runs(name, 4)[0], CASES[name][1][:1]])
    posterior, (curves, std) = posterior_of(model), model.predict(new, return_std=True)
    cells, size = posterior.cells(new), len(model.over_)
    assert_allclose(posterior.predict(cells), curves.ravel(), atol=1e-6 * std.max())
    blocks = np.einsum("isit->ist", posterior.covariance(cells).reshape(5, size, 5, size))
    assert_allclose(np.einsum("itt->it", blocks), std**2, rtol=1e-4)
    assert_allclose(posterior.curve_covariances(new), blocks, atol=1e-4 * blocks.max())
    assert_allclose(posterior.curve_covariances(new, np.array([3, 1])), blocks[:, [3, 1]][..., [3, 1]], rtol=1e-3)
    paths = posterior.sample_paths(3, np.random.RandomState(7))
    assert_allclose(model.sample_y(new, 3, 7).reshape(-1, 3), paths(cells), atol=1e-3 * std.max())


def test_a_file_of_release_1_1_has_a_posterior():
    (folder,) = (folder for folder in FOLDERS if folder.name == "version-2")
    model, X = load(folder / "analysis-curve.rkhs").model, named(unit_runs(8, 1)[0])
    assert model._function.bars.leftover_correlation is None
    posterior = posterior_of(model)
    check_covariance(posterior, some_cells(posterior, model._positions(X)))
    assert_allclose(model.sample_y(X, 2000).std(axis=2), model.predict(X, return_std=True)[1], rtol=0.2, atol=1e-12)


def test_sample_y_draws_the_same_functions_anywhere():
    model, new = model_of("fixed start"), new_runs("fixed start", 700)[0]
    samples = model.sample_y(new, 4)
    assert samples.shape == (700, len(T), 4)
    assert model.sample_y(new[:2]).shape == (2, len(T), 1)
    assert (samples[:, 0] == 1).all()
    assert_allclose(model.sample_y(new[::-99], 4), samples[::-99], atol=1e-6)
    assert np.abs(model.sample_y(new[:9], 4, random_state=1) - samples[:9]).max() > 1e-3


def test_paths_keep_to_a_floor_and_a_constant_is_certain():
    U = design(20, 2)
    floored = CurveMetamodel(T[::4], (0, 1)).fit(U, np.maximum(U[:, :1] + T[::4] * U[:, 1:] - 0.6, 0))
    assert floored.sample_y(design(30, 2, 1), 20).min() == 0
    constant = CurveMetamodel(T, (0, 1)).fit(U, np.tile(T, (20, 1)))
    assert_array_equal(constant.sample_y(U[:3], 2), np.broadcast_to(T[:, None], (3, len(T), 2)))


def test_refusals():
    model = model_of("leftover")
    with pytest.raises(ValueError, match="n_samples"):
        model.sample_y(design(2, 2), 0)
    with pytest.raises(MemoryError, match="Ask for fewer"):
        model.sample_y(design(1000, 2), 10**9)
    for position in [0.5, 0.5, 1.5], [0.5, 0.5, -1], [0.5, 0.5, len(T)], [0.5, 0.0]:
        with pytest.raises(ValueError, match="last is a point's number, from 0 to 24"):
            posterior_of(model).predict(np.array([position]))


def coverage_and_width(samples, truths):
    """Of 95% intervals. The width is over that of the one symmetric interval that would have covered exactly 95%."""
    low, median, high = np.quantile(samples, [0.025, 0.5, 0.975], axis=1)
    return np.mean((low <= truths) & (truths <= high)), np.mean(high - low) / 2 / np.quantile(
        abs(truths - median), 0.95
    )


@pytest.mark.parametrize("functional", [np.mean, np.max])
@pytest.mark.parametrize("name", ["two emulators", "fixed start", "leftover"])
def test_intervals_for_a_curves_mean_and_peak_are_honest(name, functional):
    new, curves = new_runs(name, 300)
    later = CASES[name][2] > (0.3 if name == "fixed start" else -1)  # its start is also its peak
    samples = model_of(name).sample_y(new, 400)
    coverage, width = coverage_and_width(functional(samples[:, later], axis=1), functional(curves[:, later], axis=1))
    assert coverage >= 0.9
    # A misplaced peak keeps its area, so its errors cancel in the mean more fully than a separable correlation can say.
    assert width < (4 if (name, functional) == ("two emulators", np.mean) else 2)


def test_the_leftovers_correlation_is_learnt():
    """Without it, the points' errors would seem to cancel in the curve's mean."""
    model, (new, curves) = model_of("leftover"), new_runs("leftover", 300)
    errors = (curves - model.predict(new)).mean(axis=1)
    unlearnt = replace(model._function, bars=replace(model._function.bars, leftover_correlation=None))
    learnt, guessed = (
        np.sqrt(CurvePosterior(function, Grid(model.over_)).curve_covariances(new).mean() / np.mean(errors**2))
        for function in (model._function, unlearnt)
    )
    assert 0.8 < learnt < 1.4
    assert guessed < 0.8 * learnt


def test_new_curves_inform_their_neighbours_and_pending_ones_only_narrow():
    posterior, (new, curves) = posterior_of(model_of("two emulators")), new_runs("two emulators", 130)
    seen, unseen, truths = posterior.cells(new[:30]), posterior.cells(new[30:]), curves[30:].ravel()
    real, pending = (condition(posterior, seen, y, 0.0) for y in (curves[:30].ravel(), None))
    before, after = (truths - some.predict(unseen) for some in (posterior, real))
    variances = real.variance(unseen)
    assert_allclose(real.predict(seen), curves[:30].ravel(), atol=1e-3 * np.ptp(curves))
    assert np.mean(after**2) < 0.8 * np.mean(before**2)
    assert np.mean(after**2 < 1.96**2 * variances) > 0.9
    assert variances.mean() < 0.7 * posterior.variance(unseen).mean()
    assert_allclose(pending.predict(unseen), posterior.predict(unseen))
    assert_allclose(pending.variance(unseen), variances)


def test_a_known_correlation_is_found_under_noise():
    rng, grid, points = np.random.RandomState(0), Grid(pd.Index(SHUFFLED)), np.arange(len(T))
    waves = np.array([np.cos(4 * SHUFFLED), np.sin(4 * SHUFFLED)])
    noise = rng.randn(400, len(T))
    found = PointCorrelation.learn(rng.randn(400, 2) @ waves + noise, np.ones(len(T)), grid)
    assert_allclose(found.matrix(points, points), waves.T @ waves, atol=0.35)
    assert_allclose(PointCorrelation.learn(noise, np.ones(len(T)), grid).matrix(points, points), np.eye(25), atol=0.3)


def test_fields_are_uncorrelated_even_if_they_outnumber_the_pool():
    def draw(count, rng):
        return lambda settings: rng.standard_normal((len(settings), count))

    fields = RandomFields(draw, 5000, 2000, np.random.RandomState(0))
    values = fields.values(fields.pool(np.zeros(1)), slice(None, None, 500))[0]
    assert_allclose(np.cov(values), np.eye(10), atol=0.15)


def test_error_bars_stay_small_in_the_far_tail_of_a_pulse():
    U, t = design(20, 2), np.linspace(0.02, 1, 40)
    curves = (1 + U[:, 1:]) * np.exp(-((0.4 + 0.3 * U[:, :1] - t) ** 2) / (0.02 * t))
    std = CurveMetamodel(t, (0, 1)).fit(U, curves).predict(design(50, 2, 1), return_std=True)[1]
    assert std.max() < 0.2 * np.ptp(curves)

"""The contract of `Posterior`, for every model that has one."""

from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.posteriors import check_conditioning, check_covariance, check_paths, check_quantiles
from support.saved_files import FOLDERS

import rkhsmetamod as rk
from rkhsmetamod.core.estimators.metamodel import fitted_function
from rkhsmetamod.core.gaussian_process import condition
from rkhsmetamod.core.links import Link, Linked
from rkhsmetamod.core.mixture import Mixture
from rkhsmetamod.core.posterior import posterior_of
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.coordinates import Coordinates
from rkhsmetamod.inputs.measure import unit_uniform
from rkhsmetamod.models.kriging.radial.likelihood import RadialProblem
from rkhsmetamod.models.kriging.vecchia.fit import fit_vecchia

CUBE = Axes([unit_uniform()] * 3, [False] * 3)


def runs(n=40, d=3, noise=0.0):
    rng = np.random.RandomState(0)
    X = rng.rand(n, d)
    return X, np.sin(5 * X[:, 0]) + X[:, 1] * X[:, 2] + noise * rng.randn(n)


def of_model(model):
    return fitted_function(model), Axes.of(model.inputs_)


def kriging(kernel, **options):
    return of_model(rk.KrigingRegressor(kernel, inputs=(0, 1), **options).fit(*runs()))


def kriging_of_a_product():
    """Interactions of every order, which the paths only sketch."""
    X = runs(80, 6)[0]
    return of_model(rk.KrigingRegressor("gaussian", inputs=(0, 1)).fit(X, np.prod(0.3 + X, axis=1)))


def kriging_of_mixed_inputs():
    U, y = runs()
    X = pd.DataFrame({"a": stats.norm.ppf(U[:, 0]), "b": np.ceil(3 * U[:, 1]), "c": np.where(U[:, 2] > 0.5, "u", "v")})
    return of_model(rk.KrigingRegressor("matern52", inputs={"a": stats.norm()}).fit(X, 1e3 * y + 5))


def kriging_by_neighbours():
    with patch("rkhsmetamod.models.kriging.routes.EXACT_RUNS", 20):
        return of_model(rk.KrigingRegressor("matern52", inputs=(0, 1)).fit(*runs(120, noise=0.02)))


def radial():
    problem = RadialProblem(Coordinates.of(CUBE), *runs(), np.zeros(40))
    return problem.function(problem.with_ridge(problem.best(100).point, np.ones(3))), CUBE


def blend(X, y):
    return of_model(rk.BlendRegressor((0, 1)).fit(X, y))


def blend_on_learnt_scales():
    X = np.exp(0.5 * stats.norm.ppf(runs(25)[0]))
    return of_model(rk.BlendRegressor(stats.lognorm(0.5)).fit(X, X[:, 0] / X[:, 1] + np.sin(X[:, 2])))


def screened_blend():
    rng = np.random.RandomState(0)
    X = rng.rand(120, 45)
    return blend(X, X @ np.linspace(0.5, 2, 45) + 0.01 * rng.randn(120))


MODELS = {
    "gaussian kernel": lambda: kriging("gaussian"),
    "matern 5/2, polynomial trend": lambda: kriging("matern52", trend=2),
    "matern 3/2, known noise": lambda: kriging("matern", noise_variance=np.linspace(0.001, 0.1, 40)),
    "exponential kernel": lambda: kriging("exponential"),
    "product": kriging_of_a_product,
    "mixed inputs": kriging_of_mixed_inputs,
    "vecchia": kriging_by_neighbours,
    "radial vecchia": lambda: (fit_vecchia(Coordinates.of(CUBE), *runs(100, noise=0.05), None, 100)[0], CUBE),
    "radial": radial,
    "link": lambda: (Linked(radial()[0], Link(power=0), 0.01, (0, np.inf)), CUBE),
    "mixture": lambda: (Mixture(np.array([0.3, 0.7]), [radial()[0], kriging("matern")[0]]), CUBE),
    "blend": lambda: blend(*runs(30)),
    "blend behind a link": lambda: blend(runs(30)[0], np.exp(2 * runs(30)[1])),
    "blend with a blind spot": lambda: blend(runs(30)[0] * [1, 1, 0.3], runs(30)[1]),
    "blend on learnt scales": blend_on_learnt_scales,
    "screened blend": screened_blend,
    "blend of release 1.1.0": lambda: of_model(rk.load(FOLDERS[2] / "analysis-blend.rkhs").model),
    "kriging of release 1.0.0": lambda: of_model(rk.load(FOLDERS[0] / "kriging.rkhs")),
}


@cache
def posterior_and_points(name):
    function, axes = MODELS[name]()
    return posterior_of(function), axes.sample(32)[0]


@pytest.mark.parametrize("check", [check_covariance, check_paths, check_quantiles, check_conditioning])
@pytest.mark.parametrize("name", MODELS)
def test_contract(name, check):
    check(*posterior_and_points(name))


@pytest.mark.parametrize("trend", [0, 1])
def test_conditioning_kriging_equals_a_refit_with_its_hyperparameters(trend):
    (X, y), new = runs(30, noise=0.05), runs(50)[0][30:]
    model = rk.KrigingRegressor("matern52", trend, (0, 1)).fit(X[:24], y[:24])
    first = fitted_function(model).function.parts[0]
    prior = replace(first.process, centres=np.vstack([first.process.centres, X[24:]]))
    refit = type(first).of(prior, np.r_[first.y, y[24:]])
    conditioned = condition(first, X[24:], y[24:], prior.parameters.noise)
    np.testing.assert_allclose(conditioned.predict(new), refit.predict(new), atol=1e-7)
    np.testing.assert_allclose(conditioned.covariance(new), refit.covariance(new), atol=1e-9)


def test_a_wrapper_has_a_posterior_only_if_its_parts_have():
    plain = fitted_function(rk.RKHSRegressor(inputs=(0, 1)).fit(*runs()))
    for function in (plain, Mixture(np.full(2, 0.5), [radial()[0], plain]), Linked(plain, Link(), 0, (-9, 9))):
        assert not function.has_posterior
        with pytest.raises(TypeError, match="does not know its own uncertainty"):
            posterior_of(function)


def test_exact_runs_may_repeat_each_other_and_the_first_runs():
    (posterior, points), (X, y) = posterior_and_points("gaussian kernel"), runs()
    again = condition(posterior, np.vstack([X[:5], X[:5]]), np.r_[y[:5], y[:5]], 0.0)
    np.testing.assert_allclose(again.predict(points), posterior.predict(points), atol=1e-2)


@pytest.mark.parametrize("model", [rk.KrigingRegressor("matern52", inputs=(0, 1)), rk.BlendRegressor((0, 1))])
def test_sample_y_gives_the_same_functions_at_any_points(model):
    (X, y), new = runs(25), runs(45)[0][25:]
    mean, std = model.fit(X, 100 * y).predict(new, return_std=True)
    samples = model.sample_y(new, 2000, random_state=3)
    assert np.abs((samples.mean(axis=1) - mean) / std).max() < 0.1
    np.testing.assert_allclose(samples.std(axis=1), std, rtol=0.2)
    np.testing.assert_allclose(model.sample_y(new[7:9], 2000, random_state=3), samples[7:9], atol=1e-4)
    assert model.sample_y(new).shape == (20, 1)
    assert not np.allclose(model.sample_y(new, 2, None), model.sample_y(new, 2, np.random.default_rng(0)))


def test_sample_y_of_a_floor_a_constant_and_bad_arguments():
    X, y = runs(30)
    model = rk.BlendRegressor((0, 1)).fit(X, np.maximum(y, 0))
    assert model.sample_y(runs(200)[0], 50).min() == 0
    assert (rk.KrigingRegressor().fit(X, np.full(30, 2.0)).sample_y(X, 3) == 2).all()
    for arguments, message in [((0,), "n_samples"), ((1, -1), "random_state"), ((1, "a"), "random_state")]:
        with pytest.raises(ValueError, match=message):
            model.sample_y(X, *arguments)

"""Inputs with tails, scales that make a simulator simple, and polynomials from few runs, against closed forms."""

import numpy as np
import pytest
from scipy import special, stats
from support.indices import covers, hypercube, near

import rkhsmetamod as rk


def under(laws, U):
    return np.column_stack([law.ppf(u) for law, u in zip(laws, U.T, strict=True)])


def missed(model, function, X):
    return 1 - model.score(X, function(X))


@pytest.mark.statistical
def test_a_sum_of_logarithms_with_inferred_laws():
    slopes, Z = np.array([3, 2, 1, 1.0]), np.random.default_rng(0).standard_normal((300, 4))
    result = rk.analyze(np.exp(Z / 2), Z @ slopes)
    near(result.indices["S1"], slopes**2 / 15, 0.05)
    with pytest.warns(UserWarning, match="extrapolates"):
        near(result.model.predict([[np.exp(2), 1, 1, 1]]), 12, 0.5)
    assert (result.indices["ST_high"] - result.indices["ST_low"]).max() < 0.25


def test_a_power_law_in_a_box():
    inputs = {"root": (40, 100), "tip": (10, 50), "width": (6, 25), "length": (500, 1200), "load": (1, 4)}
    along = np.linspace(0, 1, 50)

    def sag(X):
        depth = np.outer(X["root"], 1 - along) + np.outer(X["tip"], along)
        return X["load"] * X["length"] ** 3 / X["width"] * np.mean((1 - along) ** 2 / depth**3, axis=1)

    X, new = rk.design(inputs, 30), rk.design(inputs, 500, random_state=1)
    result = rk.analyze(X, sag(X), inputs)
    assert np.sqrt(np.mean((result.model.predict(new) / sag(new) - 1) ** 2)) < 0.001
    assert "using the logarithm of length, load" in result.method


def test_a_product_of_log_normal_inputs_has_its_known_indices():
    """With s the variance of each factor's logarithm, S1 is (e^s - 1) / (e^sum(s) - 1)."""
    spreads, powers = np.array([0.5, 0.3, 0.2]), np.array([1, -2, 1.5])
    laws = [stats.lognorm(spread) for spread in spreads]
    X, s = under(laws, hypercube(24, 3)), (spreads * powers) ** 2
    result = rk.analyze(X, np.prod(X**powers, axis=1), laws)
    near(result.indices["S1"], np.expm1(s) / np.expm1(s.sum()), 0.005)
    near(result.indices["ST"], 1 - np.expm1(s.sum() - s) / np.expm1(s.sum()), 0.005)
    assert (result.indices["ST_high"] - result.indices["ST_low"]).max() < 0.02
    np.testing.assert_allclose(result.model.predict([[8, 0.3, 2]]), 8 / 0.09 * 2**1.5, rtol=0.01)


def test_an_effect_does_not_level_off_beyond_the_last_run():
    def total(X):
        return X @ [3, 2, 1] + np.sin(X[:, 0])

    laws, rng = [stats.lognorm(1), stats.lognorm(0.8), stats.expon()], np.random.default_rng(0)
    X = under(laws, rng.random((50, 3)))
    model = rk.BlendRegressor(laws).fit(X, total(X) + 0.1 * rng.standard_normal(50))
    far = np.array([[2 * X[:, 0].max(), 1, 1]])
    mean, std = model.predict(far, return_std=True)
    assert abs(mean - total(far)) < min(0.15 * total(far), 3 * std)


def test_running_the_largest_run_again_shows_no_ceiling():
    X = np.random.default_rng(1).standard_normal((25, 2))
    X = X[[*range(25), *[np.argmax(np.exp(X[:, 0]) + X[:, 1])] * 2]]
    result = rk.analyze(X, np.exp(X[:, 0]) + X[:, 1], stats.norm())
    mean, std = result.model.predict([[3, 0]], return_std=True)
    assert abs(mean[0] - np.exp(3)) < 3 * std[0] < np.exp(3) / 4
    covers(result, [0.824, 0.176], [0.824, 0.176], widest=0.4)


@pytest.mark.parametrize(
    ("polynomial", "n", "laws"),
    [
        (lambda X: (X[:, 0] - 0.3) ** 2 + X[:, 0] * X[:, 1] + 0.5 * X[:, 2], 12, [stats.uniform()] * 3),
        (lambda X: X[:, 0] * X[:, 1] - X[:, 1] ** 2, 9, [stats.lognorm(0.8), stats.gumbel_r(3)]),
        (lambda X: X[:, 0] ** 3 - 2 * X[:, 1] * X[:, 4], 25, [stats.norm()] * 5),
    ],
)
def test_a_polynomial_is_found_from_few_runs(polynomial, n, laws):
    X, new = (under(laws, hypercube(size, len(laws), seed)) for size, seed in [(n, 1), (1000, 9)])
    result = rk.analyze(X, polynomial(X), laws)
    assert missed(result.model, polynomial, new) < 1e-9
    assert result.q2 > 1 - 1e-9
    assert (result.indices["ST_high"] - result.indices["ST_low"]).max() < 0.02


def test_a_near_polynomial_is_not_lost_to_the_folds():
    def nearly(U):
        return (U[:, 0] - 0.3) ** 2 + U[:, 0] * U[:, 1] + 0.5 * U[:, 2] + 0.01 * np.exp(U[:, 0])

    U = hypercube(12, 3, 1)
    models = rk.BlendRegressor((0, 1)), rk.KrigingRegressor(inputs=(0, 1))
    blend, kriging = (missed(model.fit(U, nearly(U)), nearly, hypercube(1000, 3, 9)) for model in models)
    assert blend < 2 * kriging


@pytest.mark.statistical
def test_noise_is_taken_for_no_polynomial_and_earns_no_q2():
    q2s = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X, y = np.exp(special.ndtri(rng.random((14, 3)))), rng.standard_normal(14)
        with pytest.warns(UserWarning, match="The fit is poor"):
            result = rk.analyze(X, y, stats.lognorm(1))
        assert "exact polynomial" not in result.method
        q2s.append(result.q2)
    assert np.mean(q2s) < 0


def test_a_prediction_far_beyond_the_largest_run_is_never_sure_and_wrong():
    U = hypercube(40, 6)
    corners = np.outer([0.95, 1], np.ones(6))
    mean, std = rk.BlendRegressor((0, 1)).fit(U, np.exp(4 * U.sum(axis=1))).predict(corners, return_std=True)
    truth = np.exp(4 * corners.sum(axis=1))
    assert (np.abs(mean - truth) < 3 * std + 0.01 * truth).all()


def test_an_output_over_two_hundred_decades():
    U = hypercube(20, 2)
    assert rk.BlendRegressor((0, 1)).fit(U, np.exp(-450 * U[:, 0])).predict([[0.5, 0.5]]).item() < 1e-6


@pytest.mark.statistical
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_wave_behind_a_logarithm_does_not_explode_in_the_tails(seed):
    def wavy(X):
        return X[:, 0] * np.exp(np.sin(2 * X[:, 1]) + X[:, 2])

    laws = [stats.lognorm(0.5), stats.norm(), stats.uniform()]
    X = under(laws, np.random.default_rng(seed).random((30, 3)))
    assert missed(rk.BlendRegressor(laws).fit(X, wavy(X)), wavy, under(laws, hypercube(4000, 3, 9))) < 0.5

"""Input laws, kernels and the term interface."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support.problems import g_problem, linear_problem
from support.quadrature import assert_terms_are_exact

from rkhsmetamod import RKHSRegressor

LAWS = [
    stats.norm(300, 5),
    stats.loguniform(1e-3, 1e3),
    stats.lognorm(1.2),
    stats.beta(0.5, 0.5),
    stats.triang(0.2, -1, 4),
    stats.expon(),
    stats.cauchy(),
]


def shares(model):
    return model.term_variances_ / model.term_variances_.sum()


def described(column):
    return repr(RKHSRegressor().fit(pd.DataFrame({"a": column}), np.arange(len(column)) % 2).inputs_[0])


@pytest.mark.filterwarnings("ignore:.*extrapolates")
@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.dist.name)
@pytest.mark.parametrize("n", [80, 800])
def test_terms_are_the_hoeffding_decomposition_under_any_law(law, n):
    U, y = g_problem(n, 2)
    model = RKHSRegressor(inputs=[law, (2, 5)]).fit(np.c_[law.ppf(U[:, 0]), 2 + 3 * U[:, 1]], y)
    assert len(model.terms_) == 3
    assert_terms_are_exact(model, [law, (2, 5)])


@pytest.mark.parametrize(
    "kernel", ["matern52", "brownian", "gaussian", "linear", "quad", lambda u, v: 1 / (1 + (u - v) ** 2)]
)
@pytest.mark.parametrize("n", [80, 450])
def test_terms_are_exact_for_every_kernel_and_length_scale(kernel, n):
    X, y = g_problem(n, 2)
    model = RKHSRegressor(2e-4, kernel=kernel, inputs=(0, 1), length_scale={"x2": 0.3}).fit(X, y + X.prod(axis=1))
    assert "x1:x2" in model.term_variances_
    assert_terms_are_exact(model, [(0, 1)] * 2, panels=500 if kernel == "brownian" else 60)
    assert_allclose(model.intercept_ + model.predict_terms(X).sum(axis=1), model.predict(X))


def test_terms_are_exact_for_discrete_categorical_and_empirical_laws():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"k": rng.binomial(4, 0.3, 150), "c": rng.choice(list("aabc"), 150), "e": rng.gamma(2, 1, 150)})
    y = X["k"] * (X["c"] == "b") + np.sqrt(X["e"]) * X["k"]
    model = RKHSRegressor(max_order=3, inputs={"k": stats.binom(4, 0.3), "e": "empirical"}).fit(X, y)
    observed = [X[name].value_counts(normalize=True).to_dict() for name in "ce"]
    assert {("k", "c"), ("k", "e")} <= set(model.terms_)
    assert_terms_are_exact(model, [{k: stats.binom.pmf(k, 4, 0.3) for k in range(5)}, *observed], 1e-7)


def test_a_long_empirical_column_keeps_its_variance():
    x = np.random.default_rng(0).gamma(0.7, 1, (6000, 1))
    model = RKHSRegressor(inputs="empirical").fit(x, np.log1p(x[:, 0]))
    assert model.term_variances_.item() == pytest.approx(model.predict(x).var(), rel=1e-5)
    assert model.intercept_ == pytest.approx(model.predict(x).mean(), abs=1e-6)


def test_a_function_gives_what_the_built_in_kernel_gives():
    X, y = g_problem(500, 3)
    named, own = (
        RKHSRegressor(kernel=k, tol=1e-8).fit(X, y) for k in ("gaussian", lambda u, v: np.exp(-((u - v) ** 2)))
    )
    assert_allclose(own.predict(X), named.predict(X), atol=1e-5)


def test_a_salib_problem_means_what_it_means_to_salib():
    bounds = [[1, 3], [0.1, 10], [1, 3, 0.25], [5, 2], [0, 4, 1, 2], [1, 0.5], [2, 3, 1]]
    kinds = ["unif", "logunif", "triang", "norm", "truncnorm", "lognorm", "weibull"]
    laws = [
        stats.uniform(1, 2),
        stats.loguniform(0.1, 10),
        stats.triang(0.25, 1, 2),
        stats.norm(5, 2),
        stats.truncnorm(-0.5, 1.5, 1, 2),
        stats.lognorm(0.5, scale=np.e),
        stats.weibull_min(2, 1, 3),
    ]
    U, y = g_problem(60, 7)
    X = pd.DataFrame({kind: law.ppf(u) for kind, law, u in zip(kinds, laws, U.T, strict=True)})
    problem = {"names": kinds, "num_vars": 7, "bounds": bounds, "dists": kinds, "sample_scaled": True}
    wanted = RKHSRegressor(max_order=1, inputs=laws, tol=1e-8).fit(X, y).term_variances_
    for table in (X.to_numpy(), X.iloc[:, ::-1]):
        variances = RKHSRegressor(max_order=1, inputs=problem, tol=1e-8).fit(table, y).term_variances_
        assert_allclose(variances[wanted.index], wanted, atol=1e-6)


@pytest.mark.parametrize("n", [200, 5000])
@pytest.mark.parametrize(
    ("law", "words"),
    [
        (stats.uniform(20, 120), "a: uniform on"),
        (stats.uniform(1990, 20), "a: uniform on"),
        (stats.loguniform(1e-3, 1e3), "a: log-uniform on"),
        (stats.norm(0, 3), "a: normal with"),
        (stats.lognorm(1), "a: log-normal"),
        (stats.beta(0.2, 0.2), "a: the observed values"),
        (stats.randint(0, 5), "a: discrete (0, 1, 2, 3, 4)"),
        (stats.randint(7, 8), "a: constant at 7"),
    ],
)
def test_the_inferred_law_is_named(law, words, n):
    text = described(law.rvs(n, random_state=0))
    assert text.startswith(words)
    assert text.endswith("(inferred)")


def test_text_and_booleans_are_discrete():
    assert "categorical (left, right)" in described(["left", "right", "left"] * 5)
    assert "categorical (1, 2)" in described(pd.Categorical([1, 2, 2] * 5))
    assert "discrete (0, 1)" in described([True, False, False] * 5)
    assert "uniform" in described([str(value) for value in np.linspace(0, 1, 30)])


def test_a_log_uniform_input():
    U, _ = linear_problem()
    X = np.c_[10 ** (6 * U[:, 0] - 3), U[:, 1]]
    for inputs in (None, [stats.loguniform(1e-3, 1e3), (0, 1)]):
        model = RKHSRegressor(inputs=inputs).fit(X, np.log10(X[:, 0]) / 6 + X[:, 1])
        assert_allclose(shares(model)[["x1", "x2"]], 0.5, atol=0.02)


def test_an_unseen_level_is_an_error_that_names_it():
    rows = [[x, level] for x in np.linspace(0, 1, 30) for level in "abc"]
    model = RKHSRegressor().fit(rows, [x + (level == "b") for x, level in rows])
    assert_allclose(shares(model)[["x1", "x2"]], [3 / 11, 8 / 11], atol=0.02)
    with pytest.raises(ValueError, match=r"x2 has unseen level.* 'd'"):
        model.predict([[0.5, "d"]])


def test_out_of_range_values_warn_and_are_not_clipped():
    X, y = linear_problem()
    for inputs in (None, (0, 1)):
        model = RKHSRegressor(inputs=inputs).fit(X, y)
        edge = model.predict([[1, 0.5, 0.5], [0, 0, 0]])[0]
        with pytest.warns(UserWarning, match="x1 reaches 1.5"):
            assert abs(model.predict([[1.5, 0.5, 0.5]])[0] - edge) > 0.01


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"inputs": [(0, 0.5), (0, 1), (0, 1)]}, r"x1 is declared uniform on \[0, 0.5\], but its values span"),
        ({"inputs": {"x2": (1, 0)}}, "range of x2 must be finite, with low < high"),
        ({"inputs": {"x3": stats.loguniform(-1, 1)}}, "x3.*invalid parameters"),
        ({"inputs": {"x3": stats.norm(0, -1)}}, "x3.*invalid parameters"),
        ({"inputs": {"speed": (0, 1)}}, "'speed', which is not an input"),
        ({"inputs": [(0, 1), (0, 1)]}, "an entry for each of the 3"),
        ({"inputs": "uniform"}, "law of x1 must be"),
        ({"inputs": {"names": list("abc"), "bounds": [[0, 1]] * 3, "dists": ["unif", "beta", "unif"]}}, "law of b"),
        ({"kernel": "rbf"}, "kernel must be one of"),
        ({"kernel": lambda u, v: abs(u - v)}, "positive semi-definite"),
        ({"kernel": lambda u, v: 1.0}, "must broadcast"),
        ({"length_scale": 0}, "length_scale"),
        ({"mu": -1}, "mu must be a positive number"),
        ({"mu": 1e-30}, "mu is too small"),
        ({"gamma": np.nan}, "gamma must be"),
        ({"max_order": 0}, "max_order must be"),
        ({"terms": ["x1", ("x1", "x9")]}, "'x9', which is not an input"),
        ({"terms": ["x1:x2", (1, 0)]}, "twice"),
        ({"mu_weights": [1]}, "a weight for each order up to 2"),
        ({"mu_weights": {"x1": 0}}, "mu_weights must be a positive"),
        ({"mu_weights": {"x1:x2:x3": 2}}, "no candidate"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        RKHSRegressor(**parameters).fit(*linear_problem(30))


def test_bad_data_are_named():
    X, y = linear_problem(30)
    typo = pd.DataFrame(X, columns=list("abc")).astype(object)
    typo.loc[7, "b"] = "O.5"
    with pytest.raises(ValueError, match=r"b should hold numbers, but has 'O.5' in row\(s\) 7"):
        RKHSRegressor().fit(typo, y)
    y[[3, 9]] = np.nan, np.inf
    with pytest.raises(ValueError, match=r"y has 2 missing.*row\(s\) 3, 9"):
        RKHSRegressor().fit(X, y)
    with pytest.raises(MemoryError, match="Lower max_order"):
        RKHSRegressor(max_order=10).fit(g_problem(30, 100)[0], X[:, 0])

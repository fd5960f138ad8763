"""Each fault of the CRAN package, with the right result in its place."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import dense
from support.problems import g_problem

import rkhsmetamod as rk


@pytest.mark.parametrize("kernel", ["matern", "gaussian"])
def test_main_effects_are_kept_without_the_correction(kernel):
    X, y = g_problem(100, 3)
    Kv = rk.calc_Kv(X, kernel, 2, False, False)
    fit = rk.RKHSgrplasso(y, Kv, rk.mu_max(y, Kv["kv"]) / 50)
    assert fit["Nsupp"][:3] == ["v1.", "v2.", "v3."]


def test_negative_eigenvalues_count_as_zero(data, Kv, top):
    def with_least(value):
        kv = {name: {"Evalues": np.r_[value, s["Evalues"][1:]], "Q": s["Q"]} for name, s in Kv["kv"].items()}
        return rk.RKHSgrplasso(data[1], {"kv": kv, "names.Grp": list(kv)}, top / 30)

    assert_array_equal(with_least(-1e-5)["teta"], with_least(0)["teta"])
    assert "v1." in with_least(-1e-5)["Nsupp"]


def test_an_empty_lasso_fit_has_every_field_and_starts_a_ridge_fit(data, Kv, top, lasso):
    y = data[1]
    empty = rk.RKHSgrplasso(y, Kv, 2 * top)
    assert list(empty) == list(lasso)
    assert_allclose(empty["fitted"], y.mean())
    assert empty["SCR"] == pytest.approx(len(y) * y.var())
    stays, grows = (rk.pen_MetMod(y, Kv, 0.01, top / 100, [empty], 0, 0, calcStwo=two)[0] for two in (False, True))
    assert stays["Meta-Model"]["Nsupp"] == []
    assert "v1." in grows["Meta-Model"]["Nsupp"]


def test_unconverged_fits_have_every_field_and_warn(data, Kv, top, lasso, models):
    with pytest.warns(UserWarning, match="ridge fit.*did not converge") as caught:
        fit = rk.pen_MetMod(data[1], Kv, 0.01, top / 5000, [lasso], 0, 0, maxIter=1)[0]["Meta-Model"]
    assert caught[0].filename == __file__
    assert list(fit) == list(models[0]["Meta-Model"])
    assert (fit["convergence"], fit["iter"]["Step1"]) == (False, 2)
    with pytest.warns(UserWarning, match="lasso fit.*did not converge"):
        assert not rk.RKHSgrplasso(data[1], Kv, top / 500, 1)["convergence"]


def test_crit_is_the_objective_after_step_two(data, Kv, top):
    start = rk.RKHSgrplasso(data[1], Kv, top / 2)
    fit = rk.pen_MetMod(data[1], Kv, 0.01, top / 300, [start], 0, 0, calcStwo=True)[0]["Meta-Model"]
    assert len(fit["supp"]) > len(start["supp"])
    residual = data[1] - fit["intercept"] - fit["fit.v"].sum(axis=1)
    norms_h = np.sqrt((fit["teta"] * fit["fit.v"].T).sum(axis=1))
    penalty = fit["gamma.v"] @ np.linalg.norm(fit["fit.v"], axis=0) + fit["mu.v"] @ norms_h
    assert fit["crit"] == pytest.approx(residual @ residual + penalty)


@pytest.mark.parametrize("weighted", [0, 1])
def test_one_weight_vector_is_honoured_when_the_other_is_zero(data, Kv, top, lasso, weighted):
    def fit(default):
        weights = [default, default]
        weights[weighted] = np.r_[1e3, np.ones(5)]
        return rk.pen_MetMod(data[1], Kv, 0.01, top / 200, [lasso], *weights)[0]["Meta-Model"]

    assert "v1." not in fit(0)["Nsupp"]
    assert_array_equal(fit(0)["teta"], fit(np.ones(6))["teta"])


@pytest.mark.parametrize("n", [40, 450])
@pytest.mark.parametrize("scale", [1e-60, 1e-6, 1e9, 1e60])
def test_results_scale_with_y_and_gamma(n, scale):
    X, y = g_problem(n, 3)
    plain, scaled = (rk.RKHSMetMod(s * y, X, "matern", 2, 0.01 * s, 30)[0]["Meta-Model"] for s in (1, scale))
    assert scaled["Nsupp"] == plain["Nsupp"] != []
    assert_allclose(scaled["fitted"] / scale, plain["fitted"], atol=1e-7)


def test_tied_errors_choose_the_first_model_column_by_column(models):
    assert rk.SI_emp(models, [[3, 1], [1, 1]]).equals(rk.SI_emp(models)[1])


def test_indices_are_named_and_zero_for_an_empty_model(data, Kv, models):
    assert all(list(indices.index) == Kv["names.Grp"] for indices in rk.SI_emp(models))
    with pytest.warns(UserWarning, match="empty"):
        (indices,) = rk.SI_emp(rk.RKHSMetMod(data[1], data[0], "matern", 2, 0, 0.5))
    assert_array_equal(indices, np.zeros(6))


def test_the_search_keeps_a_hit_on_its_last_midpoint(data, Kv):
    found = rk.grplasso_q(data[1], Kv, 3, 100, 10)
    assert len(found["mus"]) > 1
    just_enough = rk.grplasso_q(data[1], Kv, 3, 100, len(found["mus"]) - 1)
    assert_array_equal(just_enough["mus"], found["mus"])
    assert len(just_enough["res"]["supp"]) == 3


def test_quad_keeps_crans_constant(data):
    values, vectors = rk.calc_Kv(data[0], "quad", 1, False, False)["kv"]["v1."].values()
    assert_allclose((vectors * values) @ vectors.T, dense.centred("quad", data[0][:, 0], data[0][:, 0]), atol=1e-12)

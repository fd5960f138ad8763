"""The low-rank and dense routes against a port that decomposes everything."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import dense
from support.problems import AWKWARD, awkward_problem, g_problem

import rkhsmetamod as rk
from rkhsmetamod.cran.kv import spectra_of
from rkhsmetamod.models.rkhs.solver.descent import Descent


def assert_follows_dense_port(X, y, kernel, divisor):
    spectra = dense.spectra(X, kernel, 3)
    models = rk.RKHSMetMod(y, X, kernel, 3, [0.01, 0], divisor)
    assert models[1]["mu"] * divisor == pytest.approx(dense.mu_max(y, spectra), rel=1e-6)
    for model, wanted in zip(models, dense.metamodels(y, spectra, [0.01, 0], [divisor]), strict=True):
        fit = model["Meta-Model"]
        assert (fit.get("MaxIter") or fit["iter"]["Step1"]) == wanted["sweeps"]
        assert_allclose(fit["fit.v"].T, wanted["fits"], rtol=0, atol=2e-4 * y.std())
        assert_allclose(fit["teta"], wanted["teta"], rtol=0, atol=5e-4 * np.abs(wanted["teta"]).max())


@pytest.mark.parametrize("kernel", dense.KERNELS)
@pytest.mark.parametrize(("n", "divisor"), [(130, 100), (450, 100), (450, 3000)])
def test_every_kernel(kernel, n, divisor):
    assert_follows_dense_port(*g_problem(n, 3), kernel, divisor)


@pytest.mark.parametrize("kind", AWKWARD)
@pytest.mark.parametrize("kernel", ["matern", "brownian"])
def test_awkward_designs(kind, kernel):
    assert_follows_dense_port(*awkward_problem(kind, 450, 3), kernel, 200)


@pytest.mark.parametrize(
    ("kernel", "n", "operator"),
    [("matern", 1500, "FeatureOperator"), ("brownian", 450, "BrownianOperator"), ("matern", 60, "SpectralOperator")],
)
def test_the_engine_chooses_the_route(kernel, n, operator):
    X, y = g_problem(n, 3)
    descent = Descent(spectra_of(X, kernel, 2).grams, y)
    descent.set_penalties(2e-3 * n, 0)
    descent.sweep(descent.all_groups)
    pair = descent.blocks[3]
    assert pair.active
    assert type(pair.operator).__name__ == operator
    assert (pair.preconditioner.rank == n) == (operator == "SpectralOperator")


@pytest.mark.parametrize(("kernel", "tol"), [("gaussian", 1e-6), ("matern", 1e-3), ("brownian", 1e-2)])
def test_a_large_correction_is_honoured_on_the_fast_route(kernel, tol):
    X, y = g_problem(450, 2)
    lazy = rk.calc_Kv(X, kernel, 2, True, False, tol)
    whole = {"kv": {name: dict(spectrum) for name, spectrum in lazy["kv"].items()}}
    top = rk.mu_max(y, whole["kv"])
    assert rk.mu_max(y, lazy["kv"]) == pytest.approx(top, rel=1e-5)
    fast, slow = (rk.RKHSgrplasso(y, Kv, top / 30) for Kv in (lazy, whole))
    assert_allclose(fast["fitted"], slow["fitted"], atol=2e-4)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sampled_from(list(dense.KERNELS)), st.integers(5, 700), st.integers(1, 4), st.integers(0, 99))
def test_mu_max_is_where_the_first_group_enters(kernel, n, d, seed):
    X, y = g_problem(n, d, seed)
    Kv = rk.calc_Kv(X, kernel, 3, verbose=False)
    top = rk.mu_max(y, Kv["kv"])
    assert rk.RKHSgrplasso(y, Kv, top)["Nsupp"] == []
    assert rk.RKHSgrplasso(y, Kv, 0.999 * top)["Nsupp"] != []


def test_sweeps_reach_the_optimum_that_cvxpy_finds():
    X, y = g_problem(25, 3)
    mus, gammas = np.linspace(0.05, 0.2, 6), np.linspace(0.3, 0, 6)
    descent = Descent(spectra_of(X, "brownian", 2).grams, y)
    descent.set_penalties(mus, gammas)
    for _ in range(500):
        descent.sweep(descent.all_groups)

    roots = [Q * np.sqrt(values) for values, Q in dense.spectra(X, "brownian", 2)]
    betas = cp.Variable((6, 25))
    fits = [root @ betas[v] for v, root in enumerate(roots)]
    penalty = sum(mus[v] * cp.norm(betas[v]) + gammas[v] * cp.norm(fits[v]) for v in range(6))
    optimum = cp.Problem(cp.Minimize(cp.sum_squares(y - cp.Variable() - sum(fits)) + penalty)).solve(cp.CLARABEL)
    assert descent.sweeper.objective() == pytest.approx(optimum, rel=1e-6)

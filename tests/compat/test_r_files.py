"""Files that R wrote, read without R."""

import numpy as np
import pandas as pd
import pytest
import rdata
from numpy.testing import assert_allclose, assert_array_equal
from support.problems import g_problem
from support.saved_files import SAVED

import rkhsmetamod as rk
from rkhsmetamod.cran.kv import LazySpectrum

WORKSPACE = """
library(commandArgs(TRUE), character.only = TRUE)
set.seed(1); X <- matrix(runif(120), 40); Y <- sin(5 * X[, 1]) + X[, 2] * X[, 3]
XT <- matrix(runif(30), 10); YT <- runif(10); kernel <- "brownian"; gamma <- c(0.01, 0)
Kv <- calc_Kv(X, kernel, 2, verbose = FALSE, tol = 1e-3)
lasso <- RKHSgrplasso(Y, Kv, 0.03)
res <- RKHSMetMod(Y, X, kernel, 2, gamma, c(1.1, 30))
Err <- PredErr(X, XT, YT, 1:2, gamma, res, kernel, 2)
SI <- SI_emp(res, NULL)
saveRDS(res, "res.rds"); saveRDS(Kv$kv$v2.$Q, "Q.rds"); save.image("all.RData")
"""


@pytest.fixture(scope="module", params=["RKHSMetaModPy", "RKHSMetaMod"])
def saved(request, r):
    request.getfixturevalue("cran" if request.param == "RKHSMetaMod" else "tarball")
    r.script(WORKSPACE, request.param)
    return rk.read_r(r.folder / "all.RData")


@pytest.mark.parametrize("read", [rk.read_r, rdata.read_rds])
def test_saved_models_are_scored_as_in_r(r, saved, read):
    res, s = read(r.folder / "res.rds"), saved
    Err = rk.PredErr(s["X"], s["XT"], s["YT"], [1, 2], s["gamma"], res, s["kernel"], 2)
    pd.testing.assert_frame_equal(Err, s["Err"], rtol=1e-5)
    for ours, theirs in zip(rk.SI_emp(res), s["SI"], strict=True):
        assert_allclose(ours, theirs)
        assert list(ours.index) == s["Kv"]["names.Grp"]
    predicted = rk.prediction(s["X"], s["XT"], s["kernel"], 2, res, s["Err"])
    assert np.mean((predicted - s["YT"]) ** 2) == pytest.approx(s["Err"].min(axis=None), rel=1e-5)


def test_a_saved_kv_fits_as_in_r(r, saved, request):
    assert_allclose(rk.RKHSgrplasso(saved["Y"], saved["Kv"], 0.03)["fitted"], saved["lasso"]["fitted"], atol=3e-4)
    assert_allclose(rk.read_r(r.folder / "Q.rds"), saved["Kv"]["kv"]["v2."]["Q"])
    assert isinstance(saved["Kv"]["kv"]["v1."], LazySpectrum) == ("ModPy" in request.node.name)


def test_a_saved_fit_has_the_form_of_ours(saved):
    theirs, ours = saved["res"][0]["Meta-Model"], rk.RKHSMetMod(saved["Y"], saved["X"], "brownian", 2, 0.01, 1.1)[0]
    assert {key: type(value) for key, value in theirs.items()} == {k: type(v) for k, v in ours["Meta-Model"].items()}
    assert theirs["Nsupp"] == ["v1."]


@pytest.mark.parametrize(
    "options", ["compress = TRUE", "compress = 'xz'", "compress = FALSE", "ascii = TRUE", "version = 2"]
)
def test_a_workspace_with_other_things_in_it(r, options):
    code = r"""
    f <- function(x) x; model <- y ~ x; counts <- c(a = 1L, b = NA); word <- "mat\u00e9rn"; nothing <- NULL
    runs <- data.frame(x = 1:2, shape = factor(c("round", "flat"))); class(runs) <- c("tbl", "data.frame")
    odd <- list(mu = 1, 2, 3, mu = 4); labelled <- matrix(1:4, 2, dimnames = list(1:2, NULL)); empty <- list()
    """
    r.script(f"{code}\nsave(list = ls(), file = 'other.dat', {options})")
    with pytest.warns(UserWarning, match="None stands for f, model"):
        saved = rk.read_r(r.folder / "other.dat")
    assert [saved[name] for name in ("f", "nothing", "word", "empty")] == [None, None, "matérn", []]
    assert saved["odd"] == {"mu": 1, "[[2]]": 2, "[[3]]": 3, "[[4]]": 4}
    assert saved["runs"].to_dict("list") == {"x": [1, 2], "shape": ["round", "flat"]}
    assert saved["labelled"].loc["2"].tolist() == [2, 4]
    pd.testing.assert_series_equal(saved["counts"], pd.Series({"a": 1, "b": np.nan}))


def test_a_file_is_read_where_there_is_no_r(tmp_path):
    X, y = g_problem(30, 2)
    fit = rk.RKHSMetMod(y, X, "matern", 2, 0, 30)[0]["Meta-Model"]
    bare = {key: np.asarray(fit[key]) for key in ("teta", "fit.v")} | {"intercept": fit["intercept"]}
    rdata.write_rds(tmp_path / "res.rds", [{"mu": 1.0, "gamma": 0.0, "Meta-Model": bare}])
    res = rk.read_r(tmp_path / "res.rds")
    assert_array_equal(res[0]["Meta-Model"]["teta"], fit["teta"])
    assert_allclose(rk.prediction(X, X, "matern", 2, res, None), fit["fitted"], atol=1e-5)


@pytest.mark.parametrize("spoil", [lambda _: b"", lambda _: b"a,b\n1,2\n", lambda content: content[:-20]])
def test_another_or_a_cut_file_is_refused(tmp_path, spoil):
    path = tmp_path / "res.rds"
    rdata.write_rds(path, np.arange(100.0))
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(ValueError, match=r"res\.rds is not a whole \.rds or \.RData file"):
        rk.read_r(path)


# Each was written by the results.R beside it, with the release that is named here.
KEPT = {"1.0.0": SAVED / "release-1.0.0" / "results.rds", "1.1.0": SAVED / "version-2" / "results.rds"}


@pytest.mark.parametrize("release", KEPT)
def test_a_released_rds_of_the_cran_functions_is_read_in_python(release):
    kept = rk.read_r(KEPT[release])
    predicted = rk.prediction(kept["X"], kept["XT"], "matern", 2, kept["res"], kept["Err"])
    assert_allclose(predicted, kept["answers"]["predicted"], rtol=1e-7)
    assert rk.mu_max(kept["Y"], kept["Kv"]["kv"]) == pytest.approx(kept["answers"]["mu_max"], rel=1e-7)
    if release != "1.0.0":  # whose file holds no indices
        pd.testing.assert_series_equal(rk.SI_emp(kept["res"], kept["Err"]), kept["answers"]["indices"], rtol=1e-7)


@pytest.mark.parametrize("release", KEPT)
def test_a_released_rds_of_the_cran_functions_is_read_in_r(r, tarball, release):
    code = """
    library(RKHSMetaModPy)
    with(readRDS(commandArgs(TRUE)), {
      again <- list(mu_max = mu_max(Y, Kv$kv), predicted = prediction(X, XT, "matern", 2, res, Err))
      again$indices <- SI_emp(res, Err)
      cat(all.equal(again[names(answers)], answers, tolerance = 1e-7))
    })
    """
    assert r.script(code, KEPT[release]) == "TRUE"


@pytest.mark.parametrize(("output", "kind"), [("number", rk.Analysis), ("curve", rk.CurveAnalysis)])
def test_a_released_rds_of_analyze_is_read_in_python(output, kind):
    kept = rk.read_r(KEPT["1.1.0"])
    result, answers = kept["analyses"][output], kept["analysis_answers"][output]
    assert type(result) is kind
    predicted, std = result.model.predict(kept["new_runs"], return_std=True)
    assert_allclose(predicted, answers["predicted"]["fit"], rtol=1e-7)
    assert_allclose(std, answers["predicted"]["se.fit"], rtol=1e-6)
    indices = answers["indices"].set_index("input")
    assert list(result.indices.index) == list(indices.index)
    assert_array_equal(result.indices[indices.columns], indices)


def test_a_released_rds_of_analyze_is_read_in_r(r, tarball):
    code = """
    library(RKHSMetaModPy)
    with(readRDS(commandArgs(TRUE)), {
      again <- lapply(analyses, function(one) {
        list(predicted = predict(one, new_runs, se.fit = TRUE), indices = as.data.frame(one), ends = confint(one))
      })
      pdf(NULL)
      for (one in analyses) plot(one)
      write_report(analyses$curve, "kept.html")
      cat(names(again), all.equal(again, analysis_answers, tolerance = 1e-7))
    })
    """
    assert r.script(code, KEPT["1.1.0"]) == "number curve TRUE"
    assert "Which inputs matter where" in (r.folder / "kept.html").read_text(encoding="utf-8")

"""RKHSMetaModPy as a whole. Its own tests are R's, in compat/RKHSMetaModPy/tests."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import rkhsmetamod

HERE = Path(__file__).parent
PACKAGE = HERE.parents[1] / "compat" / "RKHSMetaModPy"


def test_the_two_packages_have_one_version():
    assert f"\nVersion: {rkhsmetamod.__version__}\n" in (PACKAGE / "DESCRIPTION").read_text()


def test_r_cmd_check(r, tarball):
    r.require("broom", "callr", "ggplot2", "jsonlite", "testthat")
    assert r.run("R", "CMD", "check", "--no-manual", tarball).rstrip().endswith("Status: OK")
    log = (r.folder / "RKHSMetaModPy.Rcheck" / "tests" / "testthat.Rout").read_text()
    assert re.search(r"FAIL 0 \| WARN 0 \| SKIP 0 \| PASS [1-9]", log)


def blocks_of(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (HERE.parents[1] / page).read_text(), re.DOTALL)


def test_the_readmes_r_code_runs(r, tarball):
    (code,) = blocks_of("README.md", "r")
    assert "v2.3." in r.script(code)


def test_four_lines_lead_from_a_file_to_a_plot_and_python_opens_the_result(r, tarball):
    runs = pd.DataFrame({"load": np.linspace(1, 2, 12), "metal": ["Ni", "Pd", "Pd", "Ni"] * 3})
    runs.assign(stress=runs["load"] + (runs["metal"] == "Pd")).to_csv(r.folder / "runs.csv", index=False)
    code = blocks_of("docs/from-r.md", "r")[0]
    assert len(code.splitlines()) == 4
    printed = r.script(
        f"pdf('plot.pdf', compress = FALSE, useKerning = FALSE)\n{code}save(result, file = 'x'); cat(result$indices$ST)"
    )
    assert b"(load) Tj" in (r.folder / "plot.pdf").read_bytes()
    result = rkhsmetamod.read_r(r.folder / "x")["result"]
    assert_allclose(result.indices["ST"], np.array(printed.split(), dtype=float), rtol=1e-6)
    assert_allclose(result.model.predict(runs[:2]), [1, 2 + 1 / 11], atol=1e-3)


def test_the_manuals_r_code_runs_and_python_reads_its_results(r, tarball, monkeypatch):
    *_, fitting, searching = blocks_of("docs/from-r.md", "r")
    assert r.script(fitting + "cat('\n', names(which.max(indices)))").split()[-1] == "v1."
    assert r.script(fitting + searching.replace("RKHSMetaMod::", "")).split()[-1] == "character(0)"
    monkeypatch.chdir(r.folder)
    exec(*blocks_of("docs/from-r.md", "py"), names := {})
    assert names["indices"].idxmax() == "v1."


def test_the_manuals_examples_of_the_methods_print_what_their_comments_show(r, tarball):
    blocks = blocks_of("docs/from-r.md", "r")[1:-2]
    shown = [block.rpartition("  # ")[2].split() for block in blocks]
    printed = r.script("library(RKHSMetaModPy)\n" + "".join(blocks))
    assert len(blocks) == 3
    assert [line.split()[1:] for line in printed.splitlines()] == shown


def test_results_of_an_earlier_release_answer_the_generics(r, tarball):
    code = """
    library(RKHSMetaModPy)
    for (result in readRDS(commandArgs(TRUE))$analyses) {
      stopifnot(
        all.equal(c(unname(fitted(result) + residuals(result))), c(unname(result$observed))),
        identical(labels(terms(result)), names(result$X)),
        grepl("did not record its call", tryCatch(update(result), error = conditionMessage))
      )
      cat(nobs(result) == NROW(predict(result, interval = "prediction")), "")
    }
    """
    assert r.script(code, HERE.parent / "io" / "saved" / "version-2" / "results.rds").split() == ["TRUE", "TRUE"]


def test_the_examples_of_crans_help_pages(r, cran, tarball):
    r.require("lhs")
    helper = PACKAGE / "tests" / "testthat" / "helper-agreement.R"
    lines = r.run("Rscript", HERE / "help_examples.R", helper).splitlines()
    assert [line.split(maxsplit=2)[2].strip() for line in lines] == ["same"] * 10, lines


def test_each_package_takes_what_the_other_made(r, cran, tarball):
    code = """
    library(RKHSMetaMod); library(RKHSMetaModPy, warn.conflicts = FALSE)
    set.seed(1); X <- matrix(runif(120), 40); Y <- sin(5 * X[, 1]) + X[, 2] * X[, 3]
    saved <- function(x) unserialize(serialize(x, NULL))
    Kv <- saved(RKHSMetaMod::calc_Kv(X, "brownian", 2, verbose = FALSE))
    start <- saved(RKHSMetaMod::RKHSgrplasso(Y, Kv, 0.03))
    res <- saved(RKHSMetaMod::RKHSMetMod(Y, X, "brownian", 2, c(0.01, 0), 30))
    ours <- calc_Kv(X, "brownian", 2, verbose = FALSE)
    ridge <- function(fit, Kv) fit(Y, Kv, 0.01, 0.03 / sqrt(40), list(start), 0, 0)[[1]][[3]]$fitted
    errors <- function(f, res) f(X, X, Y, 1, c(0.01, 0), res, "brownian", 2)
    our_res <- RKHSMetMod(Y, X, "brownian", 2, c(0.01, 0), 30)
    cat(
      max(abs(ridge(pen_MetMod, Kv) - ridge(RKHSMetaMod::pen_MetMod, ours))) / sd(Y),
      max(abs(errors(PredErr, res) / errors(RKHSMetaMod::PredErr, our_res) - 1)),
      max(abs(SI_emp(res)[[2]][Kv$names.Grp] - RKHSMetaMod::SI_emp(res)[[2]]))
    )
    """
    fitted, errors, indices = map(float, r.script(code).split())
    assert fitted < 5e-4
    assert errors < 1e-3
    assert indices < 1e-12

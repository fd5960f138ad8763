import copy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from compare_with_cran import main, read_runs, rescaled
from support.dense import KERNELS
from support.problems import g_problem

from cran_harness import Job, RUnavailableError, compare
from cran_harness.job import ON_PYTHON_KV, Earlier, Failure, Step
from cran_harness.r_process import run_in_r
from cran_harness.report import AGREES, DIFFERS, NEGATIVE, judge, run_in_python
from rkhsmetamod import RKHSMetMod

pytestmark = pytest.mark.filterwarnings("ignore:.*is empty")


def random_job(seed):
    rng = np.random.default_rng(seed)
    d, order, q = rng.integers([2, 1, 1], [5, 4, 4])
    (X, Y), (XT, YT) = g_problem(rng.integers(20, 121), d, seed), g_problem(30, d, seed + 1000)
    gamma, frc = [10 ** rng.uniform(-3, -1), 0], np.sort(2 ** rng.uniform(1, 7, 2))
    return Job(X, Y + X[:, 0], list(KERNELS)[seed % 5], order, gamma, frc, q, XT, YT + XT[:, 0])


@pytest.mark.parametrize("seed", range(10))
def test_random_problems_agree_with_cran(rpy2, cran, seed):
    report = compare(random_job(seed))
    assert report.unexplained.empty, report
    assert report.negative or (report.table["verdict"] == AGREES).sum() > 150


@pytest.mark.parametrize("kernel", KERNELS)
def test_crans_predictions_outside_the_cube_are_ours(rpy2, cran, kernel):
    """Both sides predict from our fits, since CRAN's own are wrong with the gaussian kernel."""
    (X, Y), (XT, YT) = g_problem(16, 2, 0), g_problem(30, 2, 1)
    fits = RKHSMetMod(Y, X, kernel, 2, 0.01, [8, 64])
    steps = [Step("PredErr", [X, 1.8 * XT - 0.4, YT, np.array([1.0, 2.0]), 0.01, fits, kernel, 2])]
    _, in_r = run_in_r(steps, "RKHSMetaMod", None)
    np.testing.assert_allclose(run_in_python(steps)["PredErr"], in_r["PredErr"], rtol=1e-4)


@pytest.mark.parametrize("kernel", ["linear", "quad", "brownian", "matern"])
@pytest.mark.parametrize("training_overshoot", [0, 0.03])
def test_points_outside_the_cube_agree_with_cran(rpy2, cran, kernel, training_overshoot):
    (X, Y), (XT, YT) = g_problem(16, 2, 0), g_problem(30, 2, 1)
    X = (X - X.min(axis=0)) / np.ptp(X, axis=0) * (1 + 2 * training_overshoot) - training_overshoot
    report = compare(Job(X, Y + X[:, 0], kernel, XT=1.8 * XT - 0.4, YT=YT))
    assert report.unexplained.empty, report
    assert report.negative or report.table.query("call == 'PredErr'")["verdict"].tolist() == [AGREES]


def test_crans_gaussian_kernel_is_blamed_on_its_eigenvalues(rpy2, cran, tmp_path, capsys):
    X, Y = g_problem(100, 2)
    pd.DataFrame(5 * X, columns=["a", "b"]).assign(y=Y).to_csv(tmp_path / "runs.csv")
    assert main([str(tmp_path / "runs.csv"), "--rescale", "--kernel", "gaussian"]) == 0
    assert "have negative eigenvalues" in " ".join(capsys.readouterr().out.split())


def test_every_result_survives_the_way_through_r(r, rpy2, tarball, monkeypatch):
    """Our own R package stands in for CRAN's, so this runs wherever R does."""
    # Here alone, R runs inside Python and calls back into it. rpy2 releases the GIL, and reticulate 1.28 does not take
    # it when R's garbage collector frees a Python object. With so large a heap, that collector never runs.
    monkeypatch.setenv("R_NSIZE", "20M")
    monkeypatch.setenv("R_VSIZE", "2G")
    report = compare(random_job(1), str(r.library), "RKHSMetaModPy")
    assert set(report.table["verdict"]) == {AGREES}
    assert len(report.table) > 190
    assert report.table.query("call != @ON_PYTHON_KV")["size"].max() < 1e-12  # that one takes the dense route in R


def test_the_conversions(rpy2):
    """In a process of its own, which then holds an R."""
    subprocess.run([sys.executable, Path(__file__).with_name("check_conversions.py")], check=True, timeout=120)


def test_a_missing_package_is_named(r, rpy2):
    with pytest.raises(RUnavailableError, match=r"RKHSMetaMod is not installed in .*library"):
        compare(random_job(0), str(r.library))


def test_a_call_that_ends_r_does_not_end_the_comparison(r, rpy2, tmp_path):
    (tmp_path / "R").mkdir()
    (tmp_path / "DESCRIPTION").write_text("Package: fragile\nVersion: 1.0\n")
    (tmp_path / "NAMESPACE").write_text("export(mu_max, SI_emp)\n")
    (tmp_path / "R" / "code.R").write_text("mu_max <- function(...) tools::pskill(Sys.getpid(), 9)\nSI_emp <- sqrt\n")
    r.run("R", "CMD", "INSTALL", "-l", r.library, tmp_path)
    steps = [Step("mu_max", []), Step("SI_emp", [9.0]), Step("SI_emp, after", [Earlier("mu_max")])]
    crash = Failure("mu_max ended R", is_fatal=True)
    assert run_in_r(steps, "fragile", str(r.library)) == ("1.0", {"mu_max": crash, "SI_emp": 3, "SI_emp, after": crash})


@pytest.fixture(scope="module")
def job():
    return Job(*g_problem(40, 3), "brownian")


@pytest.fixture(scope="module")
def ours(job):
    return run_in_python(job.steps())


@pytest.fixture
def theirs(ours):
    results = copy.deepcopy(ours)
    spectra = results["calc_Kv"]["kv"]
    results["calc_Kv"]["kv"] = {name: {key: spectra[name][key].copy() for key in ("Evalues", "Q")} for name in spectra}
    return results


def verdicts(job, ours, theirs):
    table = judge(job, ours, theirs, "a copy").table
    return {row.call + row.place: row.verdict for row in table.itertuples() if row.verdict != AGREES}


def test_a_change_to_any_field_is_found(job, ours, theirs):
    assert verdicts(job, ours, theirs) == {}
    for number, model in enumerate(theirs["RKHSMetMod"][2:], 3):
        fit = model["Meta-Model"]
        for key, value in fit.items():
            spoilt = {"Nsupp": ["v9."], "iter": {"maxIter": 1000, "Step1": 99}, "supp": np.array([1.0])}
            fit[key] = spoilt[key] if key in spoilt else value * 1.01 + 1e-4
            found = verdicts(job, ours, theirs)
            assert set(found.values()) == {DIFFERS}, key
            assert all(place.startswith(f"RKHSMetMod[[{number}]]$Meta-Model${key}") for place in found)
            fit[key] = value


@pytest.mark.parametrize(("shift", "verdict"), [(3e-5, []), (-3e-5, []), (1e-4, [DIFFERS])])
def test_a_change_of_the_objective_is_judged_by_the_objectives_accuracy(job, ours, theirs, shift, verdict):
    theirs["RKHSgrplasso"]["RelDiffCrit"] += shift
    assert list(verdicts(job, ours, theirs).values()) == verdict


def test_a_change_of_form_is_found(job, ours, theirs):
    theirs["RKHSMetMod"].pop()
    theirs["PredErr"] = theirs["PredErr"].rename(index=str.upper)
    theirs["grplasso_q"] = Failure("no luck")
    theirs["SI_emp, best"] *= np.nan
    del theirs["RKHSgrplasso"]["SCR"]
    expected = ["RKHSgrplasso", "grplasso_q", "RKHSMetMod", "PredErr", "SI_emp, best"]
    assert verdicts(job, ours, theirs) == dict.fromkeys(expected, DIFFERS)
    assert "grplasso_q: CRAN: no luck" in repr(judge(job, ours, theirs, "a copy"))


def test_eigenvectors_count_by_the_matrix_that_they_make(job, ours, theirs):
    theirs["calc_Kv"]["kv"]["v1."]["Q"] *= -1
    theirs["calc_Kv"]["kv"]["v2."]["Q"] = theirs["calc_Kv"]["kv"]["v3."]["Q"]
    assert verdicts(job, ours, theirs) == {"calc_Kv$kv$v2.$Q": DIFFERS}


def test_negative_eigenvalues_are_blamed_only_if_the_solver_agrees_without_them(job, ours, theirs):
    theirs["calc_Kv"]["kv"]["v1."]["Evalues"][0] *= -1e-9
    theirs["mu_max"] /= 2
    assert verdicts(job, ours, theirs)["mu_max"] == NEGATIVE
    theirs[ON_PYTHON_KV]["SCR"] *= 2
    assert verdicts(job, ours, theirs)["mu_max"] == DIFFERS


@pytest.mark.parametrize(
    ("marks", "encoding"), [(",.", "utf-8"), (";,", "cp1252"), (";.", "utf-8-sig"), ("\t.", "utf-16")]
)
def test_a_table_is_read_and_rescaled(tmp_path, marks, encoding):
    text = '"","y","é","b"\n"1",5,1,0\n"2",6,3,-2\n"3",7,1.5,2\n'
    (tmp_path / "runs.csv").write_text(text.translate(str.maketrans(",.", marks)), encoding)
    runs = rescaled(read_runs(tmp_path / "runs.csv", "y"))
    assert runs["X"].to_numpy().tolist() == [[0, 0.5], [1, 0], [0.25, 1]]
    assert runs["Y"].tolist() == [5, 6, 7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,y\n0.1,1\n2,3\n", "X must lie in [0, 1], but column a spans"),
        ("a,y\n0.1,1\n0.2,\n", "Y has 1 missing"),
        ("a,y\n0.1,1\n0.2,1\n", "Y is constant"),
        ("a,y\n0.1,1\n0.2,(3)\n", "column y should hold numbers, but has '(3)' in row 3. Correct the file.\n"),
        ("", "it is empty"),
    ],
)
def test_a_bad_table_is_refused_before_r_starts(tmp_path, capsys, text, message):
    (tmp_path / "runs.csv").write_text(text)
    assert main([str(tmp_path / "runs.csv")]) == 2
    assert message in capsys.readouterr().err

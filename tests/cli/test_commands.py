"""The command line, run as a user runs it."""

import io
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support.saved_files import FOLDERS
from support.saved_files import runs as mixed_runs

import rkhsmetamod
from rkhsmetamod.cli import demo

QUICK = "--method", "kriging"


@pytest.fixture
def runs(tmp_path):
    """y = a + 2 b has the indices (0.2, 0.8, 0), and z = c has (0, 0, 1)."""
    random = np.random.RandomState(0)
    table = pd.DataFrame({name: (random.permutation(30) + 0.5) / 30 for name in "abc"})
    table = table.assign(y=table["a"] + 2 * table["b"], z=table["c"])
    table.to_csv(tmp_path / "runs.csv", index=False)
    return table


def indices(result, key="S1"):
    return {name: row[key] for name, row in result["indices"].items()}


def test_json_for_several_outputs(run, runs):
    runs.assign(flat=7).rename(columns={"y": " Y "}).to_csv("eu.csv", sep=";", decimal=",", encoding="utf-16")
    printed = run("analyze", "eu.csv", "--output", "y", "-o", "z,flat", "--json", *QUICK)
    found = json.loads(printed.out, parse_constant=pytest.fail)
    assert indices(found["y"]) == pytest.approx({"a": 0.2, "b": 0.8, "c": 0}, abs=0.005)
    assert indices(found["z"], "ST") == pytest.approx({"a": 0, "b": 0, "c": 1}, abs=0.005)
    assert found["y"]["q2"] > 0.999
    assert (found["flat"]["q2"], found["flat"]["indices"]["a"]["S1"]) == (None, None)
    assert "Warning: flat: The output is constant" in printed.err
    assert "row names" in printed.err


def test_declared_laws_and_groups_name_a_bare_table(run, runs, tmp_path):
    np.savetxt("runs.txt", runs[["a", "b", "c", "y"]])
    (tmp_path / "laws.txt").write_text("p -0.5 1.5 first\nq 0 1 rest\nr 0 1 rest\n")
    found = json.loads(run("analyze", "runs.txt", "-o", "x4", "--inputs", "laws.txt", "--json", *QUICK).out)["x4"]
    assert indices(found) == pytest.approx({"p": 0.5, "q": 0.5, "r": 0}, abs=0.02)
    assert found["input_groups"]["rest"]["ST"] == pytest.approx(0.5, abs=0.02)


def test_the_seed_is_pythons(run, runs):
    runs["y"] += np.sin(9 * runs["c"])
    runs.to_csv("runs.csv", index=False)
    run("analyze", "runs.csv", "-o", "y", "--ignore", "z", "--random-state", 4, "--save", "model", *QUICK)
    seeded, plain = (rkhsmetamod.analyze(runs[list("abc")], runs["y"], None, "kriging", random_state=s) for s in (4, 0))
    predicted = rkhsmetamod.load("model").predicted
    assert np.abs(predicted - seeded.predicted).max() < 0.01 * np.abs(predicted - plain.predicted).max()


def test_failed_runs(run, runs):
    runs.loc[[3, 5], "y"] = np.nan, np.inf
    runs.to_csv("runs.csv", index=False)
    assert "2 of 30 rows: column y in rows 5, 7. Use --dropna" in run("analyze", "runs.csv", "-o", "y", status=1).err
    summary = run("analyze", "runs.csv", "-o", "y", "--columns", "a,b", "--dropna", *QUICK).out
    assert all(part in summary for part in ("28 runs (2 left out)", "Q2", "Input laws", "Warnings"))


def test_save_and_predict_by_name(run, runs):
    run("analyze", "runs.csv", "-o", "y", "-o", "z", "--save", "m", *QUICK)
    pd.DataFrame({"C": [0.3, 0.6], "note": "x", "b ": [0.5, 0.25], "a": [0.5, 1.5]}).to_csv("new.csv", index=False)
    printed = run("predict", "m", "new.csv")
    found = pd.read_csv(io.StringIO(printed.out))
    assert list(found) == ["y", "y_std", "z", "z_std"]
    np.testing.assert_allclose(found[["y", "z"]], [[1.5, 0.3], [2, 0.6]], atol=0.03)
    assert printed.err.count("Warning: a reaches 1.5") == 1
    exact = rkhsmetamod.load("m")["y"].model.predict(pd.DataFrame({"a": [0.5], "b": 0.5, "c": 0.3}), return_std=True)
    np.testing.assert_allclose(found.loc[0, ["y", "y_std"]], np.ravel(exact), rtol=1e-9, atol=1e-7)


@pytest.mark.parametrize("name", ["rkhs", "kriging", "analysis", "hierarchical", "sail-regressor"])
def test_predict_with_kept_files(name, run):
    X, model = mixed_runs(8, seed=1)[0], rkhsmetamod.load(FOLDERS[0] / f"{name}.rkhs")
    X.assign(d=X["d"].str.upper()).to_excel("new.xlsx", index=False)
    found = pd.read_csv(io.StringIO(run("predict", FOLDERS[0] / f"{name}.rkhs", "new.xlsx").out))
    np.testing.assert_allclose(found.iloc[:, 0], getattr(model, "model", model).predict(X), rtol=1e-9)
    assert found.shape[1] == 1 + (name in ("kriging", "analysis"))
    X.replace("hi", "mid").to_csv("new.csv", index=False)
    assert "'mid' in row 3" in run("predict", FOLDERS[0] / f"{name}.rkhs", "new.csv", status=1).err


@pytest.mark.parametrize("name", ["hierarchical-classifier", "sail-classifier"])
def test_predict_classes(name, run):
    X, model = mixed_runs(8, seed=1)[0], rkhsmetamod.load(FOLDERS[0] / f"{name}.rkhs")
    X.to_csv("new.csv", index=False)
    found = pd.read_csv(io.StringIO(run("predict", FOLDERS[0] / f"{name}.rkhs", "new.csv").out))
    assert found["prediction"].tolist() == model.predict(X).tolist()
    chances = np.where(found["prediction"], *model.predict_proba(X).T[::-1])
    np.testing.assert_allclose(found["prediction_probability"], chances)
    assert "no fitted model" in run("predict", FOLDERS[0] / "campaign.rkhs", "new.csv", status=1).err


def test_files_are_written_even_if_nobody_reads_the_summary(runs, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-u", "-m", "rkhsmetamod", "analyze", "runs.csv", "-o", "y", "--save", "m", *QUICK]
    subprocess.run(command, cwd=tmp_path, stdout=writer, stderr=subprocess.DEVNULL, check=False)
    os.close(writer)
    assert rkhsmetamod.load(tmp_path / "m").output == "y"


def test_a_model_fitted_to_an_array(run, runs):
    rkhsmetamod.save(rkhsmetamod.RKHSRegressor().fit(runs[["a", "b"]].to_numpy(), runs["y"]), "m")
    np.savetxt("new.txt", [[0.5, 0.5]])
    assert float(run("predict", "m", "new.txt").out.split()[1]) == pytest.approx(1.5, abs=0.02)


def test_names_stay_text(run, runs, tmp_path):
    table = pd.DataFrame({"[red]\x1b[31ma": runs["a"], "@b": ["=1+1", "-x"] * 15, "=SUM(A1)": runs["y"] - 9})
    table.to_csv("runs.csv", index=False)
    summary = run("analyze", "runs.csv", "-o", "=SUM(A1)", "--save", "m", *QUICK).out
    assert "[red]a" in summary
    assert "\x1b" not in summary
    run("predict", "m", "runs.csv", "--with-inputs", "--to", "out.csv")
    found = pd.read_csv(tmp_path / "out.csv")
    assert list(found) == ["[red]a", "'@b", "'=SUM(A1)", "'=SUM(A1)_std"]
    assert set(found["'@b"]) == {"'=1+1", "'-x"}
    assert (found["'=SUM(A1)"] < 0).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("analyze absent.csv -o y", "absent.csv: No such file"),
        ("analyze . -o y", "Is a directory"),
        ("analyze runs.csv", "--output. runs.csv has a, b, c, y, z"),
        ("analyze runs.csv -o yy", "no column 'yy'. Did you mean 'y'?"),
        ("analyze runs.csv -o y --ignore *", "no column is left"),
        ("analyze runs.csv -o y --method magic", "must be one of auto"),
        ("analyze runs.csv -o y --save runs.csv", "would be overwritten"),
        ("analyze runs.csv -o y --report absent/r.html", "there is no folder absent"),
        ("analyze runs.csv -o y --inputs runs.csv", "row 1: expected 'name low high"),
        ("predict runs.csv runs.csv", "not a model saved by rkhsmetamod"),
        ("demo --folder .", "runs.csv exists already"),
    ],
)
def test_an_error_is_one_line(arguments, message, run, runs):
    printed = run(*arguments.split(), status=1)
    assert (printed.out, printed.err.count("\n"), printed.err[:7]) == ("", 1, "Error: ")
    assert message in printed.err


def test_the_demo_finds_the_closed_form_indices(run, tmp_path):
    """The deflection is a product of one factor for each input."""
    assert "material" in run("demo", "--folder", "beams").out
    grid, powers = (np.arange(1000) + 0.5) / 1000, (1, 3, -1, -3)
    factors = [(low + (high - low) * grid) ** p for (low, high), p in zip(demo.RANGES.values(), powers, strict=True)]
    spreads = np.array([f.var() / f.mean() ** 2 for f in [*factors, 1 / np.array([*demo.MODULI.values()])]])
    found = rkhsmetamod.load(tmp_path / "beams" / "model.rkhs").indices["S1"]
    np.testing.assert_allclose(found, spreads / (np.prod(1 + spreads) - 1), atol=0.02)
    assert "depends most on material" in (tmp_path / "beams" / "report.html").read_text(encoding="utf-8")


def test_help_does_not_wait_for_the_slow_libraries(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "rkhsmetamod", "analyze", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    assert "--report" in done.stdout
    assert "sklearn" not in done.stderr
    assert "matplotlib" not in done.stderr


def test_standard_input_and_a_list_of_models(run, runs, monkeypatch):
    X = runs[["a", "b", "c"]]
    rkhsmetamod.save([rkhsmetamod.RKHSRegressor().fit(X, runs[name]) for name in "yz"], "models")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(X.to_csv(index=False).encode())))
    found = pd.read_csv(io.StringIO(run("predict", "models", "-").out))
    np.testing.assert_allclose(found[["prediction_1", "prediction_2"]], runs[["y", "z"]], atol=0.1)

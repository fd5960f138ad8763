"""Which columns the command line takes as inputs, on tables as simulators write them."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

from rkhsmetamod.cli.columns import read_study
from rkhsmetamod.io.tables.table import read_table


@pytest.fixture
def analyze(run, tmp_path):
    def analyze(text, output):
        (tmp_path / "runs.csv").write_text(text)
        printed = run("analyze", "runs.csv", "--output", output, "--json")
        return {name: row["S1"] for name, row in json.loads(printed.out)[output]["indices"].items()}, printed.err

    return analyze


@pytest.fixture
def study(tmp_path):
    def study(frame, outputs=("y",), columns=(), declared=None):
        frame.to_csv(tmp_path / "runs.csv", index=False)
        (tmp_path / "laws.toml").write_text(declared or "")
        table = read_table(tmp_path / "runs.csv")
        found = read_study(table, outputs, columns, [], declared and tmp_path / "laws.toml")
        return list(found.X), " ".join(table.notes)

    return study


@pytest.fixture
def runs():
    X = pd.DataFrame(qmc.LatinHypercube(3, seed=0).random(30), columns=list("abc"))
    return X.assign(steel=["mild", "hard"] * 15, y=X["a"] + 2 * X["b"] + X["c"])


def test_output_among_the_inputs(analyze):
    rng = np.random.default_rng(0)
    a, b = rng.integers(0, 5, (2, 50))
    ticks = 100 + 10 * a + 20 * b + rng.integers(0, 5, 50)
    table = pd.DataFrame({"[run number]": rng.permutation(50) + 1, "a": a, "b": b, "[step]": ticks, "ticks": ticks})
    indices, notes = analyze(table.to_csv(index=False), "ticks")
    assert list(indices) == ["a", "b"]
    assert "[step]" in notes


def test_quoted_preamble(analyze):
    top = [["Sweep results (6.4.0)"], ["toy.nlogo"], ["sweep"], ["01/01/2020 00:00:00:000 +0000"]]
    top += [["min-pxcor", "max-pxcor", "min-pycor", "max-pycor"], [-10, 10, -10, 10]]
    top += [["[run number]", "p", "q", "[step]", "y"]]
    rows = [[i + 1, p, q, 100, p] for i, (p, q) in enumerate(np.random.default_rng(0).integers(0, 5, (30, 2)))]
    indices, notes = analyze("".join(",".join(f'"{cell}"' for cell in row) + "\n" for row in top + rows), "y")
    assert indices == pytest.approx({"p": 1, "q": 0}, abs=0.01)
    assert "p matches the output y, and was kept" in notes


def test_column_named_hash(analyze):
    design = qmc.LatinHypercube(2, seed=0).random(30)
    rows = (f"{i},J{i},{a:.4f},{b:.4f},Run ended well,{a + 2 * b:.4f},\n" for i, (a, b) in enumerate(design))
    indices, _ = analyze("#,Job_ID,a,b,Message,y\n" + "".join(rows), "y")
    assert indices == pytest.approx({"a": 0.2, "b": 0.8}, abs=0.02)


def test_a_copy_is_left_out_unless_it_is_asked_for(study, runs):
    runs.insert(0, "kelvin", (runs["y"] + 273.15).round(3).mask(runs.index == 4))
    names, notes = study(runs)
    assert names == ["a", "b", "c", "steel"]
    assert "kelvin copies the output y, and was left out" in notes
    assert study(runs, columns=["kelvin,a"]) == (["kelvin", "a"], "")
    assert study(runs, declared="kelvin = [270, 280]") == (["kelvin", "a", "b", "c", "steel"], "")


def test_one_output_s_copy_does_not_turn_an_input_into_a_result(study, runs):
    runs.insert(0, "total", runs["y"])
    assert study(runs.assign(z=runs["c"]), ["y", "z"])[0] == ["a", "b", "c", "steel"]


def test_a_copy_of_noise_is_told_by_its_name_or_place(study, runs):
    runs["y"] = np.random.default_rng(1).normal(size=30)
    assert "again" not in study(runs.assign(again=runs["y"]))[0]
    runs.insert(0, "y_mm", 1000 * runs["y"])
    assert "y_mm" not in study(runs)[0]
    names, notes = study(runs.rename(columns={"y_mm": "load"}))
    assert names[0] == "load"
    assert "--ignore leaves it out" in notes


def test_the_only_input_stays(study, runs):
    assert study(runs[["y"]].assign(x=runs["y"]))[0] == ["x"]


def test_codes_runs_noises_and_outcomes_are_read(tmp_path):
    rows = [
        f"r{i // 2},{i / 7:.3f},0.0{i + 1},{y},{'ok' if i % 3 else 'burst'}"
        for i, y in enumerate([1, -1, 3, "FAIL", 5, 7])
    ]
    (tmp_path / "runs.csv").write_text("\n".join(["run,x,variance,y,state", *rows]))
    table = read_table(tmp_path / "runs.csv")
    study = read_study(table, ["y", "state"], [], [], None, ["-1", "FAIL"], "run", ["variance", "0.5"])
    assert list(study.X) == ["x"]
    np.testing.assert_array_equal(study.y["y"], [1, np.nan, 3, np.nan, 5, 7])
    assert list(study.y["state"]) == ["burst", "ok", "ok"] * 2
    assert list(study.run_labels) == ["r0", "r0", "r1", "r1", "r2", "r2"]
    np.testing.assert_allclose(study.noise_variances["y"], np.arange(1, 7) / 100)
    assert study.noise_variances["state"] == 0.5
    with pytest.raises(ValueError, match=r"FAIL.*--missing"):
        read_study(table, ["y"], [], ["state"], None)

"""Curves on the command line, from wide tables and long ones."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

from rkhsmetamod.cli.curves import read_curve_study
from rkhsmetamod.io.tables.table import read_table

TIMES = [0, 0.5, 2, 10]
X = pd.DataFrame(qmc.LatinHypercube(2, seed=0).random(10), columns=["T_room", "h"])
Y = X[["T_room"]].to_numpy() + X[["h"]].to_numpy() * TIMES / 10
WIDE = X.join(pd.DataFrame(Y, columns=[f"T_{t}" for t in TIMES]))
LONG = X.loc[X.index.repeat(4)].assign(time=TIMES * 10, T=Y.ravel()).rename_axis("run").reset_index()


@pytest.fixture
def read(tmp_path):
    def read(frame, *outputs, over="time", columns=(), missing=(), groups=None, dropna=False):
        frame.to_csv(tmp_path / "runs.csv", index=False)
        table = read_table(tmp_path / "runs.csv")
        study, curves = read_curve_study(table, outputs, columns, [], None, missing, groups, over, dropna)
        return study.X, curves, " ".join(table.notes)

    return read


@pytest.fixture
def command(run):
    return lambda line, code=0: getattr(run(*line.split(), status=code), "err" if code else "out")


@pytest.mark.parametrize(
    ("frame", "output"),
    [
        (WIDE, "T_*"),
        (WIDE, "T_0,T_0.5,T_2,T_10"),
        (LONG, "T"),
        (LONG.drop(columns="run"), "T"),
        (LONG.drop(columns="run").assign(flux=np.arange(40.0)), "T"),
        (LONG.sort_values(["time", "run"]), "T"),
        (LONG.sort_values(["time", "run"]).drop(columns="run"), "T"),
        (LONG.sort_values(["run", "time"], ascending=[True, False]).drop(columns="run"), "T"),
        (LONG.assign(h=LONG["h"].where(LONG["time"] == 0)), "T"),
    ],
)
def test_every_layout_gives_the_same_curves(read, frame, output):
    inputs, curves, _ = read(frame, output)
    assert (list(inputs), list(curves), curves["T"].columns.name) == (["T_room", "h"], ["T"], "time")
    np.testing.assert_array_equal(inputs, X)
    np.testing.assert_array_equal(curves["T"], Y)
    np.testing.assert_array_equal(curves["T"].columns, TIMES)


def test_points_may_be_listed(read):
    assert list(read(WIDE, "T_*", over="1,2,4,8")[1]["T"]) == [1, 2, 4, 8]
    curve = read(WIDE.sort_index(axis=1), "T_*", over="0:3")[1]["T"]
    assert list(curve) == [0, 1, 2, 3]
    np.testing.assert_array_equal(curve, Y)


def test_each_pattern_is_a_curve(read):
    curves = read(WIDE.assign(P_1=1.0, P_2=2.0), "T_*", "P_*")[1]
    assert {name: list(curve) for name, curve in curves.items()} == {"T": TIMES, "P": [1, 2]}


def test_runs_with_steps_of_their_own_are_interpolated(read):
    times = LONG["time"] * np.where(LONG["time"].between(0.1, 5), 1 + LONG["run"] / 50, 1)
    _, curves, notes = read(LONG.assign(time=times, T=LONG["T_room"] + LONG["h"] * times), "T")
    assert "interpolated to 4 points from 0.0 to 10.0" in notes
    np.testing.assert_allclose(curves["T"], X.to_numpy() @ [np.ones(4), curves["T"].columns])


def test_durations_and_points_that_contradict_the_names(read):
    curves = read(LONG.assign(time=["0:00:00", "0:00:30", "0:02:00", "30:10:00"] * 10), "T")[1]["T"]
    assert curves.columns.total_seconds().tolist() == [0, 30, 120, 108600]
    assert "spaced otherwise" in read(WIDE, "T_*", over="0:10", columns=["T_room,h"])[2]
    assert "spaced otherwise" not in read(WIDE, "T_*", over="0,30,120,600", columns=["T_room,h"])[2]


def test_dates_and_repeated_settings(read):
    twice = pd.concat([LONG, LONG.assign(run=LONG["run"] + 10)]).rename(columns={"run": "coupon"})
    dated = twice.assign(time=pd.to_datetime("2021-03-01") + pd.to_timedelta(2 * twice["time"], "D"))
    inputs, curves, _ = read(dated.sort_values(["time", "coupon"]), "T", groups="coupon")
    assert inputs.shape == (20, 2)
    assert curves["T"].columns[-1] == pd.Timestamp("2021-03-21")


def test_a_run_that_stopped_or_failed(read):
    stopped = LONG.drop(index=7).assign(T=LONG["T"].mask(LONG.index == 20, -1))
    with pytest.raises(ValueError, match=r"T is missing or infinite at 0, 10 in the run\(s\) of row\(s\) 6, 21"):
        read(stopped, "T", missing=["-1"])
    curve = read(stopped, "T", missing=["-1"], dropna=True)[1]["T"]
    assert np.argwhere(curve.isna()).tolist() == [[1, 3], [5, 0]]


def test_another_spelling_of_an_input_is_no_change_along_a_run(read):
    frame = LONG.assign(h=["2.5", "2.50", "2.5", "25e-1"] * 10, metal=["\u00e9", "e\u0301"] * 20)
    assert read(frame, "T")[0][["h", "metal"]].drop_duplicates().to_numpy().tolist() == [[2.5, "\u00e9"]]


@pytest.mark.parametrize(
    ("frame", "output", "options", "message"),
    [
        (LONG, "T", {"over": "tiem"}, "has no column 'tiem'"),
        (WIDE, "T_*", {"over": "1,2,3"}, "lists 3 points, but --output means 4"),
        (WIDE, "T_room,h", {}, "do not differ in just one number"),
        (WIDE, "T_2", {"over": "h"}, "most runs have a single row"),
        (pd.concat([LONG, LONG.tail(1)]), "T", {"groups": "run"}, r"row\(s\) 42 repeat a step"),
        (pd.concat([LONG, LONG[5:6]]), "T", {}, r"row\(s\) 42 repeat a step"),
        (LONG.assign(time=["01.03.2024", "02.03.2024", "14.03.2024", "25.03.2024"] * 10), "T", {}, "as 2024-03-14"),
        (LONG.assign(flux=range(40)), "T", {"columns": ["h,flux"]}, "flux changes along"),
        (LONG.assign(h=LONG["h"].mask(LONG.index == 6, 9)), "T", {}, r"h changes along one in row\(s\) 8\."),
    ],
)
def test_refusals(read, frame, output, options, message):
    with pytest.raises(ValueError, match=message):
        read(frame, output, **options)


def test_thousands_of_columns_are_only_for_a_curve(read, command):
    frame = X.join(pd.DataFrame(np.arange(21000).reshape(10, -1)).add_prefix("P_"))
    np.testing.assert_array_equal(read(frame, "P_*")[1]["P"], frame.iloc[:, 2:])
    assert "2,100 columns would be outputs" in command("analyze runs.csv -o P_*", code=1)
    assert "2,101 columns would be inputs" in command("analyze runs.csv -o h", code=1)


def test_analyze_then_predict(command):
    LONG.to_csv("runs.csv", index=False)
    X.head(2).to_csv("new.csv", index=False)
    assert "neither --method" in command("analyze runs.csv -o T --over time --method kriging", code=1)
    found = json.loads(command("analyze runs.csv -o T --over time --json --save m.rkhs"))["T"]
    assert (found["over"]["name"], found["over"]["points"], found["n_runs"]) == ("time", TIMES, 10)
    ratios = (np.array(TIMES) / 10) ** 2
    np.testing.assert_allclose(found["pointwise"]["h"]["S1"], ratios / (1 + ratios), atol=0.08)
    wide = pd.read_csv(io.StringIO(command("predict m.rkhs new.csv")))
    assert list(wide) == [f"T_{t}{end}" for end in ("", "_std") for t in TIMES]
    np.testing.assert_allclose(wide.iloc[:, :4], Y[:2], atol=1e-3)
    long = pd.read_csv(io.StringIO(command("predict m.rkhs new.csv --long --with-inputs")))
    assert list(long) == [*LONG, "T_std"]
    np.testing.assert_allclose(long.iloc[:, :-1] - [1, 0, 0, 0, 0], LONG.head(8), atol=1e-3)
    X.head(2).assign(run=[205, 101]).to_csv("named.csv", index=False)
    assert pd.read_csv(io.StringIO(command("predict m.rkhs named.csv --long")))["run"].tolist() == [205] * 4 + [101] * 4

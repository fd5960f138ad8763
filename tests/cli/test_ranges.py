"""`rkhsmetamod design`, and `suggest` with no candidates."""

import io
from pathlib import Path

import pandas as pd
import pytest

from rkhsmetamod import KnowledgeGradient, design
from rkhsmetamod.cli.main import main

INPUTS = {"heat": (20, 80), "metal": ["Ni", "Pd"], "line": ["1", "2"], "layers": {1, 3}}
TOML = (
    'heat = [20, 80]\nmetal = ["Ni", "Pd"]\nline = {law = "categorical", levels = [1, 2]}\nlayers = {levels = [1, 3]}'
)


@pytest.fixture
def command(run):
    Path("inputs.toml").write_text(TOML)
    return lambda line, status=0: run(*line.split(), status=status)


def read(text):
    return pd.read_csv(io.StringIO(text), dtype={"line": str}, converters={"heat": float})


def test_from_a_design_to_more_runs_and_to_the_next_one(command):
    command("design --inputs inputs.toml -n 12 --to runs.csv")
    X = read(Path("runs.csv").read_text())
    assert X.to_dict() == design(INPUTS, 12).to_dict()
    y = X["layers"] - (X["heat"] - 60) ** 2 / 100
    X.assign(y=y, note="fine").to_csv("runs.csv", index=False)

    assert "may hold results" in command("design --inputs inputs.toml -n 12 --to runs.csv", status=1)[1]
    more, notes = command("design runs.csv --inputs inputs.toml -o y --count 3")
    assert read(more).to_dict() == design(INPUTS, 3, X, y).to_dict()
    assert "Not taken as inputs: note" in notes
    assert "does not name" not in command("design runs.csv --inputs inputs.toml -o y --columns note -n 3")[1]
    assert "taken from the runs" in command("design runs.csv -o y --ignore note -n 3")[1]

    chosen, notes = command("suggest runs.csv --inputs inputs.toml -o y -n 2")
    assert read(chosen)[list(INPUTS)].to_dict("records") == KnowledgeGradient(inputs=INPUTS, X=X, y=y).ask(count=2)
    assert "Best so far: heat " in notes
    assert len(read(command("suggest --inputs inputs.toml -o y -n 5")[0]).dropna(axis=1).columns) == 4
    summary = command("analyze runs.csv --inputs inputs.toml -o y --ignore note --method kriging")[0]
    assert "line: categorical (1, 2)" in summary


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("design -n 3", "--inputs"),
        ("design -n 3 --inputs inputs.toml -o y", "describe RUNS"),
        ("design -n 3 --inputs inputs.toml --to inputs.toml", "overwritten"),
        ("suggest -o y", "--candidates, or ranges with --inputs"),
        ("suggest -o y --inputs inputs.toml --belief sparse", "need --candidates"),
    ],
)
def test_misuse(command, line, message):
    assert message in command(line, status=1)[1]


def test_windows_does_not_expand_patterns_of_columns(command, monkeypatch):
    import typer.core

    Path("runs.csv").write_text("heat,metal,line,layers,stress_1\n30,Ni,1,1,5\n")
    Path("stress_notes.txt").touch()
    monkeypatch.setattr(typer.core, "os", type("Windows", (), {"name": "nt", "environ": {}}))
    monkeypatch.setattr(
        "sys.argv", ["rkhsmetamod", "design", "runs.csv", "--inputs", "inputs.toml", "-n", "1", "-o", "stress_*"]
    )
    with pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code == 0

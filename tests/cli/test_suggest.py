"""`rkhsmetamod suggest`, run as a user runs it."""

import io
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rkhsmetamod import KnowledgeGradient

SETTINGS = pd.DataFrame(product([-20, 40, 60, 80], [0.5, 1.5], ["Ni", "Pd", "Pt"]), columns=["heat", "acid", "metal"])
ROWS = [0, 22, 7, 14, 3, 19, 10, 12]
RESULTS = (0.1 * SETTINGS["heat"] + 2 * (SETTINGS["metal"] == "Pd"))[ROWS].to_numpy() + np.sin(ROWS).round(2) / 4
RUNS = SETTINGS.iloc[ROWS].assign(y=RESULTS, note="fine")


@pytest.fixture
def suggest(run):
    SETTINGS.assign(id=range(101, 125)).to_csv("candidates.csv", index=False)

    def suggest(*options, runs=RUNS, status=0):
        if runs is not None:
            runs.iloc[:, ::-1].to_csv("runs.csv", index=False, sep=";", decimal=",")
            options = "runs.csv", *options
        printed = run("suggest", *options, "--candidates", "candidates.csv", "--output", "y", status=status)
        return None if status else pd.read_csv(io.StringIO(printed.out)).squeeze(axis=0), printed.err

    return suggest


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ([], {}),
        (["--minimize", "--noise-variance", "0.25"], {"maximize": False, "noise_variance": 0.25}),
        (["--belief", "additive"], {"belief": "additive"}),
    ],
)
def test_it_agrees_with_a_campaign_in_python(suggest, flags, options):
    campaign = KnowledgeGradient(SETTINGS, **options)
    campaign.tell(ROWS, RESULTS)
    (chosen, notes), index = suggest(*flags), campaign.ask()
    assert chosen[:5].tolist() == [index + 2, *SETTINGS.iloc[index], index + 101]
    figures = [campaign.mean_[index], campaign.std_[index], campaign.values_[index]]
    assert chosen[["y_predicted", "y_std", "knowledge_gradient"]].tolist() == pytest.approx(figures)
    assert f"Best so far: row {campaign.best() + 2}," in notes


def test_declared_laws_and_groups(suggest):
    Path("laws.toml").write_text('heat = "categorical"\nacid = { low = 0, high = 2, group = "bath" }')
    campaign = KnowledgeGradient(SETTINGS, X=SETTINGS.iloc[ROWS], y=RESULTS, inputs={"heat": "categorical"})
    chosen, notes = suggest("--inputs", "laws.toml")
    assert chosen["y_predicted"] == pytest.approx(campaign.mean_[chosen["row"] - 2])
    assert "bath" in notes
    for belief in "additive", "kriging":
        assert suggest("--inputs", "laws.toml", "--belief", belief)[0]["y_std"] > 0


def test_kriging_knows_levels_that_have_not_been_run(suggest):
    chosen, notes = suggest("--belief", "kriging", runs=RUNS[RUNS["metal"] != "Pt"])
    assert chosen["heat"] >= 60
    assert "Warning" not in notes


def test_the_first_run(suggest):
    for runs in (None, RUNS[:0]):
        chosen, notes = suggest(runs=runs)
        assert chosen["row"] == KnowledgeGradient(SETTINGS).ask() + 2
        assert np.isnan(chosen["y_predicted"])
        assert "Best" not in notes
    assert "at least 3" in suggest("--belief", "kriging", runs=None, status=1)[1]


def test_runs_under_way_and_repeats(suggest):
    index = suggest()[0]["row"] - 2
    pending = pd.concat([RUNS, SETTINGS.iloc[[index]].assign(note="running")])
    assert "--dropna" in suggest(runs=pending, status=1)[1]
    assert suggest("--dropna", runs=pending)[0]["row"] != index + 2
    every = SETTINGS.assign(y=SETTINGS["heat"])
    assert suggest("--no-repeat", runs=every.drop(index=1))[0]["row"] == 3
    assert "every candidate" in suggest("--no-repeat", runs=every, status=1)[1]


def test_tables_that_do_not_match(suggest):
    assert "acid" in suggest(runs=RUNS.drop(columns="acid"), status=1)[1]
    assert suggest("--ignore", "acid", runs=RUNS.drop(columns="acid"))[0]["acid"] in (0.5, 1.5)
    assert "row(s) 2 match no candidate" in suggest(runs=RUNS.assign(heat=[-19, *RUNS["heat"][1:]]))[1]
    Path("candidates.csv").write_text("heat,acid,metal\n1,,Ni\n2,1,Pd\n")
    assert "needs every input" in suggest(status=1)[1]


def test_a_batch_allows_for_runs_that_failed_or_are_under_way(suggest):
    others = SETTINGS.iloc[[21, 23]].assign(y=["crashed", ""])
    runs = pd.concat([RUNS.assign(y=RUNS["y"].map(lambda y: str(y).replace(".", ","))), others])
    campaign = KnowledgeGradient(SETTINGS, X=SETTINGS.iloc[ROWS], y=RESULTS)
    campaign.tell(21, failed=True)
    chosen = suggest("--count", "3", "--missing", "crashed", "--dropna", runs=runs)[0]
    assert (chosen["row"] - 2).tolist() == campaign.ask([23], count=3)
    assert "--missing" in suggest("--dropna", runs=runs, status=1)[1]
    assert "--dropna" in suggest("--missing", "crashed", runs=runs, status=1)[1]

"""What the default campaign finds, what it never does, and what it keeps of release 1.0.0."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rkhsmetamod import KnowledgeGradient, KrigingRegressor, load, save
from rkhsmetamod.campaign.beliefs.ensemble import posterior

GRID = pd.DataFrame(product(np.linspace(0, 1, 11), repeat=2), columns=["a", "b"])
PEAK = (90 - 100 * ((GRID["a"] - 0.6) ** 2 + (GRID["b"] - 0.3) ** 2)).to_numpy()
SOME = np.random.default_rng(0).permutation(len(GRID))


def play(campaign, truth, runs, sd=0.0):
    asked = []
    for error in np.random.default_rng(1).normal(0, sd, runs):
        asked.append(campaign.ask())
        campaign.tell(asked[-1], truth[asked[-1]] + error)
    return asked


@pytest.mark.parametrize("penalty", [False, True])
def test_it_finds_a_peak_inside_and_repeats_no_exact_run(penalty):
    truth = np.where(penalty & (GRID["a"] < 0.15), -1e6, PEAK)
    campaign = KnowledgeGradient(GRID)
    assert len(set(play(campaign, truth, 18))) == 18
    assert campaign.best() == truth.argmax()


def test_a_run_is_repeated_only_once_there_is_noise():
    rough = np.random.default_rng(0).normal(size=8)
    assert sorted(play(KnowledgeGradient(GRID[::16]), rough, 8)) == list(range(8))
    campaign = KnowledgeGradient(GRID[:11], X=GRID.iloc[[0, 1, 3, 5, 7, 8, 9]], y=[-30, -29, -30, -31, 5, 5.2, -30])
    assert campaign.ask(exclude=[6]) not in (7, 8)
    campaign.tell([7, 8, 0], [3, 7, -28])
    assert campaign.ask(exclude=[6]) in (7, 8)


def test_scatter_about_a_sparse_plane_is_taken_for_noise_and_soon_tested():
    rng = np.random.default_rng(0)
    X = rng.random((60, 20))
    y = 4 * X[:, 0] - 3 * X[:, 1] + rng.normal(0, 0.5, 60)
    assert 0.1 < KnowledgeGradient(X, X=X, y=y).noise_variance_ < 0.4
    assert KnowledgeGradient(X, X=X[:25], y=y[:25]).ask() == y[:25].argmax()


def test_scatter_is_tested_by_one_repeat_of_the_best_run():
    rough = PEAK + np.random.default_rng(0).normal(0, 15, len(PEAK))
    rows = SOME[:30]
    best = rows[rough[rows].argmax()]
    runs = {"X": GRID.iloc[rows], "y": rough[rows]}
    campaign = KnowledgeGradient(GRID, **runs)
    assert campaign.ask() == best
    assert set(campaign.ask(count=3)) & set(rows) == {best}
    assert campaign.ask(exclude=[best]) not in rows
    assert KnowledgeGradient(GRID, **runs, noise_variance=0).ask() not in rows
    campaign.tell(best, rough[best])
    assert set(play(campaign, rough, 3)).isdisjoint(rows)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("options", [{}, {"noise_variance": 0}])
def test_no_run_is_preferred_to_one_that_did_better(seed, options):
    rough = PEAK + np.random.default_rng(seed).normal(0, 15, len(PEAK))
    assert KnowledgeGradient(GRID, X=GRID, y=rough, **options).best() == rough.argmax()


@pytest.mark.parametrize("belief", ["sparse", "linear"])
def test_straight_lines_are_refuted_and_their_corner_is_not_the_best(belief):
    rows = [*SOME[:25], 110, 110, PEAK.argmax()]
    campaign = KnowledgeGradient(GRID, belief, X=GRID.iloc[rows], y=PEAK[rows])
    assert campaign.mean_.argmax() == 110
    with pytest.warns(UserWarning, match="Straight lines do not fit.*the default"):
        assert campaign.best() == PEAK.argmax()
    with pytest.warns(UserWarning, match="Straight lines"):
        KnowledgeGradient(GRID, belief, X=GRID.iloc[SOME[:25]], y=PEAK[SOME[:25]]).ask()


@pytest.mark.parametrize("d", [2, 8, 60])
def test_straight_lines_that_fit_raise_no_warning(d):
    X = np.random.default_rng(d).random((100, d))
    assert len(play(KnowledgeGradient(X, "sparse"), X[:, 0] - X[:, 1], 40, sd=0.5)) == 40


def test_it_finds_a_few_slopes_among_many_inputs():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((40, 60)) * 10).add_prefix("x").assign(fixed=1.0, metal=rng.choice(["Ni", "Pd"], 40))
    y = 4 * X["x3"] - 3 * X["x17"] + 20 * (X["metal"] == "Pd") + rng.normal(0, 1, 40)
    campaign = KnowledgeGradient(X, X=X, y=y, maximize=False)
    assert set(campaign.probabilities_[lambda p: p > 0.8].index) == {"x3", "x17", "metal"}
    assert campaign.probabilities_["fixed"] == 0
    slopes = campaign.coef_
    assert slopes.index.equals(KnowledgeGradient(X, "sparse").coef_.index)
    assert [*slopes[["x3", "x17"]], slopes["metal=Pd"] - slopes["metal=Ni"]] == pytest.approx([4, -3, 20], rel=0.06)
    assert 0.5 < campaign.noise_variance_ < 2


def test_values_a_hundredfold_apart_get_a_log_axis():
    rates = np.geomspace(1e-6, 1, 25)[:, None]
    truth = -((np.log10(rates[:, 0]) + 4) ** 2)
    assert KnowledgeGradient(rates, X=rates[::3], y=truth[::3]).best() == truth.argmax()


def test_units_and_direction_do_not_matter():
    X, y = GRID.iloc[SOME[:12]], PEAK[SOME[:12]]
    first = KnowledgeGradient(GRID, X=X, y=y)
    second = KnowledgeGradient(
        GRID * [1e-9, 1e6] - [0, 273], X=X * [1e-9, 1e6] - [0, 273], y=5 - 1e3 * y, maximize=False
    )
    assert second.mean_ == pytest.approx(5 - 1e3 * first.mean_, rel=1e-4)
    assert (second.ask(), second.best()) == (first.ask(), first.best())
    assert first.ask() == np.where(np.isin(range(121), SOME[:12]), -1, first.values_).argmax()


def test_a_large_table_gives_the_same_figures_in_chunks(monkeypatch):
    def figures():
        campaign = KnowledgeGradient(GRID, X=GRID.iloc[SOME[:12]], y=PEAK[SOME[:12]], noise_variance=4)
        return np.array([campaign.mean_, campaign.std_, campaign.values_])

    whole = figures()
    monkeypatch.setattr(posterior, "_ENTRIES_AT_ONCE", 256 * 30)
    assert figures() == pytest.approx(whole, rel=1e-6, abs=1e-9)


def test_it_goes_on_exactly_when_saved_or_replayed(tmp_path):
    campaign = KnowledgeGradient(GRID, random_state=3)
    rows = play(campaign, PEAK, 7, sd=1)
    campaign.ask()
    save(campaign, tmp_path / "campaign.rkhs")
    replayed = KnowledgeGradient(GRID, X=GRID.iloc[rows], y=campaign.history_["y"], random_state=3)
    assert play(load(tmp_path / "campaign.rkhs"), PEAK, 3) == play(replayed, PEAK, 3) == play(campaign, PEAK, 3)


@pytest.mark.parametrize(
    ("name", "asked", "best"),
    [
        ("campaign", [8, 3, 8, 6, 5, 3], 9),
        ("campaign-kriging", [9, 5, 9, 5, 9, 5], 5),
        ("campaign-published", [7, 8, 7, 8, 7, 8], 8),
    ],
)
def test_campaigns_of_the_first_release_go_on_as_they_did_there(name, asked, best):
    campaign = load(Path(__file__).parents[1] / "io" / "saved" / "version-1" / f"{name}.rkhs")
    for k, row in enumerate(asked):
        assert campaign.ask(exclude=asked[:k][-1:]) == row
        campaign.tell(row, campaign.mean_[row] + np.sin(k) / 10)
    assert campaign.best() == best
    campaign.tell(row := campaign.ask(exclude=campaign.history_["candidate"]), failed=True)
    assert row not in campaign.ask(count=3)


@pytest.mark.parametrize(
    "argument",
    [
        {"input_groups": ["a", "b"]},
        {"fit_intercept": True},
        {"prior_mean": 0},
        {"prior_probability": 0.5},
        {"prior_runs": 2},
        {"lambda_factor": 1},
        {"update": "moments"},
        {"n_patterns": 8},
    ],
)
def test_an_argument_of_the_sparse_belief_selects_it(argument):
    runs = {"X": GRID[:4], "y": PEAK[:4]}
    assert KnowledgeGradient(GRID, **runs, **argument).mean_ == pytest.approx(
        KnowledgeGradient(GRID, "sparse", **runs).mean_
    )


@pytest.fixture(scope="module")
def model():
    return KrigingRegressor("matern52", inputs=(0, 1)).fit(
        GRID.iloc[SOME[:10]], PEAK[SOME[:10]] + np.sin(SOME[:10]) * 5
    )


@pytest.mark.parametrize("belief", ["auto", "linear", "model"])
@pytest.mark.parametrize(
    "name",
    ["max_order", "df", "fit_intercept", "prior_probability", "prior_runs", "lambda_factor", "update", "n_patterns"],
)
def test_arguments_that_do_not_apply_are_still_checked(belief, name, model):
    with pytest.raises(ValueError, match=f"{name} must be"):
        KnowledgeGradient(GRID, model if belief == "model" else belief, **{name: -1})


@pytest.mark.parametrize("belief", ["auto", "sparse", "linear", "published", "model"])
def test_thousands_of_runs_go_in_at_once(belief, model, monkeypatch):
    rng, plane = np.random.default_rng(0), (3 * GRID["a"] - GRID["b"]).to_numpy()
    rows = rng.integers(len(GRID), size=3000)
    options = {"update": belief} if belief == "published" else {"belief": model if belief == "model" else belief}
    campaign = KnowledgeGradient(GRID, noise_variance=0.01, **options)
    kind, calls = type(campaign._belief), []
    monkeypatch.setattr(kind, "told", lambda *given, told=kind.told: calls.append(1) or told(*given))
    campaign.tell(rows, plane[rows] + rng.normal(0, 0.1, 3000))
    assert len(calls) < 40
    assert campaign.mean_ == pytest.approx(plane, abs=0.1)

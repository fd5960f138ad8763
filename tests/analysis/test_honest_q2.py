"""Q2 is the error on new draws from the laws that the indices use, and noise is told from misfit."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from support.designs import efast, time_steps
from support.indices import covers, hypercube, true_indices, warns

import rkhsmetamod as rk
from rkhsmetamod.cli.json_output import result_json
from rkhsmetamod.report.findings import findings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # each result lists its own


def says(result, words):
    return any(words in text for text in result.warnings)


def hulls(count=10, decimals=2):
    """Hulls crossed with a factorial. Each has an effect of its own, which its dimensions do not tell."""
    rng = np.random.default_rng(0)
    designs = pd.DataFrame(rng.random((count, 4)).round(decimals), columns=["length", "beam", "draught", "fullness"])
    conditions = pd.DataFrame(product([1, 2, 3, 4], [-1, 0, 1], [0, 1]), columns=["speed", "trim", "heading"])
    X = designs.assign(own=rng.standard_normal(count)).merge(conditions, how="cross")
    return X, 10 + 2 * X["length"] + X.pop("own") + 0.6 * X["speed"] + 0.2 * X["trim"] ** 2


def replicates(noise=0.7):
    U = np.repeat(hypercube(30, 4), 10, axis=0)
    return U, 2 * U[:, 0] + U[:, 1] + noise * np.random.default_rng(0).standard_normal(300)


def test_efast_sample():
    def simulate(U):
        return np.sin(9 * U[:, 0] * U[:, 1]) + U[:, 2] * np.cos(7 * U[:, 3])

    U, new = efast(65, 5), np.random.default_rng(9).random((3000, 5))
    result = rk.analyze(U, simulate(U), (0, 1))
    assert result.q2 < result.model.score(new, simulate(new)) + 0.1
    covers(result, *true_indices(simulate, 5))


@pytest.mark.parametrize(("method", "decimals"), [("auto", 6), ("kriging", 2), ("rkhs", 4)])
def test_rounded_copies_of_pure_noise(method, decimals):
    X, y = hypercube(40, 3, 1), np.random.default_rng(1).normal(size=40)
    assert rk.analyze(np.r_[X, X.round(decimals)], np.r_[y, y], method=method).q2 < 0.3


def test_rounded_copies_of_curves():
    X, curves = hypercube(25, 3, 1), np.random.default_rng(1).normal(size=(25, 6))
    assert rk.analyze(np.r_[X, X.round(5)], np.r_[curves, curves], over=np.arange(6)).q2 < 0.3


def test_a_crowd_at_the_optimum_counts_for_the_space_that_it_takes_up():
    def simulate(U):
        return np.sin(9 * U[:, 0] * U[:, 1]) + U[:, 2] - 3 * np.exp(-30 * np.sum((U - 0.3) ** 2, axis=1))

    rng = np.random.default_rng(0)
    U = np.r_[rng.random((30, 3)), 0.3 + np.geomspace(0.05, 0.001, 70)[:, None] * rng.standard_normal((70, 3))]
    result, new = rk.analyze(U, simulate(U), (0, 1), "kriging"), hypercube(2000, 3)
    assert result.q2 < result.model.score(new, simulate(new)) + 0.15


def test_q2_follows_the_declared_dependence():
    def simulate(U):
        return np.sin(5 * U[:, 0]) + np.cos(6 * (U[:, 0] - U[:, 1])) + U[:, 2]

    U, new = hypercube(100, 3), hypercube(2000, 3, 1)
    U[:, 1] = (U[:, 0] + 0.04 * np.random.default_rng(0).standard_normal(100)).clip(0, 1)
    learnt, denied = (rk.analyze(U, np.abs(simulate(U) - 1.5), (0, 1), "kriging", dependence=d) for d in (None, False))
    assert learnt.q2 > 0.9
    assert denied.unexplained > 1.5 * learnt.unexplained
    assert denied.model.score(new, np.abs(simulate(new) - 1.5)) < learnt.q2 - 0.1


def test_catalogue(tmp_path):
    result = rk.analyze(*hulls())
    assert result.q2 > 0.95
    assert result.q2_new_design < 0.5
    assert not says(result, "poor")
    assert result.dependent is not None
    # The Sobol indices rest on hulls that were never run.
    assert (result.indices["ST_high"] - result.indices["ST_low"])["beam"] > 0.3
    sentence = f"for a new design it is {result.q2_new_design:.4f}"
    assert sentence in " ".join(repr(result).split())
    assert sentence in findings(result)[-1]
    assert result_json(result)["q2_new_design"] == result.q2_new_design
    rk.save(result, tmp_path / "hulls.rkhs")
    assert rk.load(tmp_path / "hulls.rkhs").q2_new_design == result.q2_new_design


def test_a_catalogue_of_named_materials_and_of_curves():
    rng = np.random.default_rng(1)
    materials = pd.DataFrame({"name": list("abcdefgh"), "density": rng.random(8), "own": rng.standard_normal(8)})
    X = materials.merge(pd.DataFrame({"load": np.arange(8.0)}), how="cross")
    y = X.pop("own") + 0.2 * X["load"]
    t = np.linspace(1, 2, 5)
    for result in rk.analyze(X, y, method="kriging"), rk.analyze(X, np.outer(y, t), over=t):
        assert result.q2 > 0.95
        assert result.q2_new_design < 0.7


@pytest.mark.parametrize("option", ["laws", "independent", "groups"])
def test_the_user_can_ask_about_a_new_design(option):
    X, y = hulls(6)
    options = {
        "laws": {"inputs": dict.fromkeys(X.columns[:4], (0, 1))},
        "independent": {"dependence": False},
        "groups": {"groups": X["length"]},
    }
    result = rk.analyze(X, y, method="kriging", **options[option])
    assert result.q2 < 0.8
    assert result.q2_new_design is None


def test_the_time_steps_of_sampled_runs_are_no_catalogue():
    X, runs = time_steps(10, 3)
    result = rk.analyze(X, np.random.default_rng(0).standard_normal(10)[runs] + X[:, -1], method="kriging")
    assert result.q2 < 0.5
    assert result.q2_new_design is None


@pytest.mark.parametrize("method", ["auto", "kriging", "rkhs"])
def test_replicates(method):
    U, y = replicates()
    result = rk.analyze(U, y, method=method)
    covers(result, [0.8, 0.2, 0, 0], [0.8, 0.2, 0, 0])
    assert result.indices["ST_high"].iloc[2:].max() < 0.2
    assert not result.warnings
    assert result.q2_ceiling == pytest.approx(1 - 0.49 / y.var(), abs=0.06)
    sentence = f"allows a Q2 of about {result.q2_ceiling:.4f}"
    assert sentence in " ".join(repr(result).split())
    assert sentence in findings(result)[-1]
    assert "poorly" not in findings(result)[-1]
    assert result_json(result)["q2_ceiling"] == result.q2_ceiling


def test_replicates_of_curves():
    U, t = np.repeat(hypercube(20, 3), 6, axis=0), np.linspace(1, 2, 8)
    signal = np.outer(2 * U[:, 0] + U[:, 1], t)
    result = rk.analyze(U, signal + np.random.default_rng(0).standard_normal(signal.shape), over=t)
    assert result.q2_ceiling == pytest.approx(1 - 1 / (1 + signal.var(axis=0).mean()), abs=0.06)
    assert not result.warnings
    assert result.indices["ST_high"].iloc[2] < 0.2


def test_misfit_is_told_from_noise():
    U, y = replicates(0.3)
    result = rk.analyze(U, y + np.random.default_rng(1).standard_normal(30).repeat(10), method="kriging")
    warns(result, "poor", f"the noise would allow {result.q2_ceiling:.2f}")
    assert result.q2_ceiling > 0.9
    assert not says(result, "Repeat")


def test_repeats_of_pure_noise():
    result = rk.analyze(replicates()[0], np.random.default_rng(2).standard_normal(300), method="kriging")
    warns(result, "nearly all noise")
    assert not says(result, "Repeat")


def test_copies_show_no_noise_and_hide_none():
    U, y = replicates()
    once = rk.analyze(U[::5], y[::5], method="kriging")
    twice = rk.analyze(np.tile(U[::5], (2, 1)), np.tile(y[::5], 2), method="kriging")
    assert twice.q2_ceiling == pytest.approx(once.q2_ceiling)
    copies = rk.analyze(U, y[::10].repeat(10), method="kriging")
    assert copies.q2_ceiling is None
    assert not says(copies, "Repeat")


def test_declared_noise_gives_the_ceiling():
    U = hypercube(150, 2)
    y = 2 * U[:, 0] + 0.5 * np.random.default_rng(0).standard_normal(150)
    result = rk.analyze(U, y, method="kriging", noise_variance=0.25)
    assert result.q2_ceiling == pytest.approx(1 - 0.25 / y.var())
    assert not result.warnings

"""The additive belief's curves: a prior guess at them, their values and their plots."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from rkhsmetamod import KnowledgeGradient

RNG = np.random.default_rng(0)
X = pd.DataFrame({"a": 10 * RNG.random(120), "b": RNG.random(120), "metal": RNG.choice(["Ni", "Pd"], 120)})
CURVES = {"a": lambda a: (a - 4) ** 2 / 10, "b": lambda b: b**3, "metal": lambda metal: 2.0 * (metal == "Pd")}
TERMS = pd.DataFrame({name: curve(X[name]) for name, curve in CURVES.items()})
TRUTH = TERMS.sum(axis=1)


@pytest.mark.parametrize("prior_mean", [CURVES, TRUTH])
@pytest.mark.parametrize("maximize", [True, False])
def test_a_right_guess_needs_one_run_for_its_level(prior_mean, maximize):
    campaign = KnowledgeGradient(X, "additive", prior_mean=prior_mean, prior_probability=1, maximize=maximize)
    campaign.tell(0, TRUTH[0] + 7)
    assert_allclose(campaign.mean_, TRUTH + 7, atol=0.02)
    assert_allclose(campaign.predict_terms(X)[list(CURVES)], TERMS - TERMS.mean(), atol=0.02)


@pytest.mark.parametrize("update", ["moments", "published"])
def test_the_runs_correct_a_wrong_guess_and_the_terms_add_up(update):
    options = {"max_order": 1, "prior_mean": {"b": lambda b: -b}, "update": update}
    campaign = KnowledgeGradient(X, "additive", X=X[:60], y=TRUTH[:60], **options)
    terms = campaign.predict_terms(X)
    assert np.ptp(campaign.mean_ - terms.sum(axis=1)) < 1e-9
    assert_allclose(terms, TERMS - TERMS.mean(), atol=0.25)


def test_a_plot_shows_the_term_in_the_users_units():
    campaign = KnowledgeGradient(X, "additive", X=X[:40], y=TRUTH[:40], max_order=1, maximize=False)
    terms = campaign.predict_terms(X)
    (line,) = campaign.plot_effect("a", Figure().subplots()).lines
    assert_allclose(line.get_xydata(), np.c_[X["a"], terms["a"]][X["a"].argsort()], atol=1e-9)
    ax = campaign.plot_effect("metal", Figure().subplots())
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["Ni", "Pd"]
    assert np.diff(ax.lines[0].get_ydata()) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("prior_mean", [1, [1, 2], {"a": 3}, {"z": abs}, {"a": lambda a: np.nan}])
def test_a_bad_guess_is_refused(prior_mean):
    with pytest.raises(ValueError, match="prior_mean"):
        KnowledgeGradient(X, "additive", prior_mean=prior_mean)


def test_other_beliefs_have_no_curves():
    with pytest.raises(ValueError, match="needs belief='additive'"):
        KnowledgeGradient(X).plot_effect("a")

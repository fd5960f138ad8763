"""First designs, and runs that are added to others."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from rkhsmetamod import KrigingRegressor, design
from rkhsmetamod.campaign.acquisition.space_filling import _NUGGET, _greedy_imse

LAWS = {
    "load": stats.norm(50, 5),
    "gap": stats.uniform(1, 2),
    "rate": stats.loguniform(1e-3, 1),
    "life": stats.weibull_min(0.8),
}
SQUARE = {"a": (0, 1), "b": (0, 1)}


@pytest.mark.parametrize("n", [1, 30, 300])
def test_each_input_has_a_run_in_every_stratum_of_its_law(n):
    X = design(LAWS, n)
    U = np.column_stack([law.cdf(X[name]) for name, law in LAWS.items()])
    assert np.abs(np.sort(U, axis=0) - (np.arange(n)[:, None] + 0.5) / n).max() < 0.5 / n
    usual = np.median([qmc.discrepancy(qmc.LatinHypercube(4, seed=seed).random(n)) for seed in range(10)])
    assert n == 1 or qmc.discrepancy(U) < 0.6 * usual


def test_a_seed_gives_one_design():
    assert design(SQUARE, 5).equals(design(SQUARE, 5))
    assert not design(SQUARE, 5).equals(design(SQUARE, 5, random_state=1))


def test_levels_are_balanced_and_come_back_as_they_were_given():
    inputs = {
        "x": (0, 1),
        "metal": ["Ni", "Pd", "Pt"],
        "tilt": [-0.1, 0, 0.3],
        "count": range(-7, 17),
        "on": [True, False],
    }
    X = design(inputs, 24)
    for name, levels in list(inputs.items())[1:]:
        assert X[name].value_counts().to_dict() == dict.fromkeys(levels, 24 // len(levels))
    assert X["count"].dtype.kind == "i"
    model = KrigingRegressor("matern52", inputs=inputs).fit(X, X["x"] + (X["metal"] == "Pd"))
    assert [law.kind for law in model.inputs_] == ["continuous", "categorical", "discrete", "discrete", "categorical"]


def test_levels_alone_give_each_combination_before_any_repeat():
    inputs = {"a": ["x", "y"], "b": [1, 2, 3], "c": {5, 6}}
    first = design(inputs, 7)
    assert not design(inputs, 12).duplicated().any()
    assert not pd.concat([first, design(inputs, 5, first)]).duplicated().any()


def test_a_salib_problem_and_a_list():
    problem = {"names": ["p", "q"], "bounds": [[0, 1], [5, 6]], "num_vars": 2}
    assert design(problem, 4).equals(design([(0, 1), (5, 6)], 4).set_axis(["p", "q"], axis=1))


def test_each_added_run_lowers_the_mean_variance_the_most():
    points = np.random.default_rng(0).random((40, 2))
    prior, chosen = np.exp(-5 * cdist(points, points)), []

    def left(rows):
        return np.trace(
            prior
            - prior[:, rows] @ np.linalg.solve(prior[np.ix_(rows, rows)] + _NUGGET * np.eye(len(rows)), prior[rows])
        )

    for _ in range(6):
        chosen.append(min(range(40), key=lambda row: left([*chosen, row])))
    assert _greedy_imse(prior, 6).tolist() == chosen


@pytest.mark.parametrize(("past", "n"), [(30, 20), (400, 20), (2000, 40), (700, 600)])
def test_added_runs_cover_what_was_left_unseen(past, n):
    rng = np.random.default_rng(0)
    X, unseen = rng.random((past, 2)) * [0.5, 1], rng.random((500, 2)) * [0.5, 1] + [0.5, 0]
    more = design(SQUARE, n, X).to_numpy()
    assert np.mean(more[:, 0] > 0.5) >= 0.7
    assert cdist(unseen, more).min(axis=1).mean() < 0.45 * np.sqrt(0.5 / n) / 0.9  # a square grid of n gives 0.38


def test_results_put_the_runs_close_in_the_inputs_that_matter():
    rng = np.random.default_rng(0)
    X, new = rng.random((30, 8)), rng.random((2000, 2))
    y = np.r_[np.nan, (np.sin(5 * X[:, 0]) + 3 * X[:, 1] ** 2)[1:]]
    blind, weighed = (np.vstack([X, design((0, 1), 30, X, given)]) for given in (None, y))
    gaps = [np.mean(cdist(new, runs[:, :2]).min(axis=1) ** 2) for runs in (blind, weighed)]
    assert gaps[1] < 0.85 * gaps[0]


@pytest.mark.parametrize("y", [np.ones(6), ["ok", "bad"] * 3, np.arange(30.0).reshape(6, 5) ** 2, [None] * 6])
def test_laws_are_inferred_and_any_output_will_do(y):
    X = pd.DataFrame({"a": [1, 2.2, 3.1, 4.5, 5.3, 9], "metal": ["Ni", "Pd"] * 3, "fixed": 7.0})
    more = design({"a": (2, 3)}, 4, X, y)
    assert list(more) == list(X)
    assert more["a"].between(2, 3).all()
    assert (set(more["metal"]), set(more["fixed"])) == ({"Ni", "Pd"}, {7})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((SQUARE, 0), "n must be"),
        ((None, 5), "must name each input"),
        (({"a": None}, 5), "a must have a range"),
        (({"a": ["x", "x"]}, 5), "must differ"),
        (({"a": [1, 2, np.nan]}, 5), "words or numbers"),
        (({"a": (1, 0)}, 5), "low < high"),
        ((SQUARE, 5, None, [1]), "y needs X"),
        ((SQUARE, 5, [[0, np.nan]]), "missing"),
        ((SQUARE, 5, np.eye(2), [1]), "a row for each of the 2"),
        ((SQUARE, 5, np.eye(3)[:, :2], list("xyz")), "numbers, or two words"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        design(*arguments)


def test_a_column_that_the_inputs_leave_out_is_named():
    inputs = {"heat": (20, 80), "time": (1, 2)}
    runs = design(inputs, 8).assign(strength=np.arange(8.0))
    with pytest.warns(UserWarning, match="inputs does not name strength"):
        design(inputs, 2, runs)

"""Held-out runs lie as far from the other runs as new draws do, and ordinary designs keep their plain folds."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import special, stats
from scipy.spatial.distance import cdist
from scipy.stats import qmc
from support.designs import efast, morris, radial, random_walk, saltelli, time_steps

from rkhsmetamod._rounding import distinct_rows
from rkhsmetamod.core.folds import available_splits, evaluation_splits, nested_cv, splits
from rkhsmetamod.data.input_table import InputTable
from rkhsmetamod.data.linked_runs import linked_runs
from rkhsmetamod.inputs.axes import Axes

RNG = np.random.default_rng(0)
LINKED = {
    "saltelli": saltelli(32, 4),
    "second order": saltelli(32, 4, second_order=True),
    "two inputs": saltelli(32, 2),
    "grouped inputs": saltelli(32, 6, together=2),
    "morris": morris(20, 20),
    "radial": radial(10, 4),
    "time steps": time_steps(12, 5),
    "with forcing": time_steps(12, 3, forcing=True),
    "four runs": time_steps(4, 3),
    "many runs": time_steps(200, 4),
}
ORDINARY = {
    "random": RNG.random((100, 4)),
    "replicates": RNG.random((30, 3)).repeat(4, axis=0),
    "random levels": RNG.integers(0, 4, (100, 5)),
    "rounded": RNG.random((200, 3)).round(2),
    "factorial": list(product(range(6), repeat=3)),
    "two levels": list(product(range(2), repeat=3)),
    "composite": [*product([-1, 1], repeat=5), *2 * np.eye(5), *-2 * np.eye(5), np.zeros(5)],
    "one at a time": [np.where(np.arange(6) == a, step / 14, 0.5) for a in range(6) for step in range(15)],
    "one row": [[1, 2, 3]],
}
NORMALS = RNG.standard_normal((300, 6))
UNIFORMS = RNG.random((300, 3))
DEPENDENT = {
    "correlated": NORMALS[:, :1] + 0.3 * NORMALS[:, 1:],
    "correlated and uniform": special.ndtr((NORMALS[:, :1] + 0.3 * NORMALS[:, 1:]) / 1.044),
    "skewed and rounded": np.exp(NORMALS[:, :1] + 0.5 * NORMALS[:, 1:4]).round(1),
    "wave": np.c_[np.sin(10 * UNIFORMS[:, 0]), UNIFORMS],
    "product": np.c_[UNIFORMS, UNIFORMS[:, 0] * UNIFORMS[:, 1]],
    "mixture": RNG.dirichlet([1, 1, 1, 1], 300),
    "ordered": np.sort(UNIFORMS, axis=1),
}
FLATTERING = {
    "Saltelli among 20 inputs": saltelli(16, 20)[0],
    "rounded Saltelli": saltelli(32, 5)[0].round(2),
    "crowded Morris": morris(15, 6)[0],
    "time steps among 20 inputs": time_steps(25, 20)[0],
    "eFAST": efast(65, 5),
    "eFAST of four inputs": efast(65, 4),
    "eFAST of two frequencies": efast(129, 4),
    "walk": random_walk(400, 5, 0.04),
}


def groups_under(X, inputs):
    table = InputTable(X, inputs)
    return linked_runs(table.positions, Axes.of(table.laws))


def splits_under(X, inputs):
    table = InputTable(X, inputs)
    return evaluation_splits(table.positions, axes=Axes.of(table.laws))


def simulate(X):
    return np.sin(9 * X[:, 0] * X[:, 1]) + X[:, 2] * np.cos(7 * X[:, 3 % X.shape[1]])


def kriged(X, points):
    """A fixed Matern process, which knows that only the first four inputs matter."""
    scales = np.where(np.arange(X.shape[1]) < 4, 4.2, 0.36)
    distances = cdist(np.r_[X, points] * scales, X * scales)
    among_runs, at_points = np.split((1 + distances) * np.exp(-distances), [len(X)])
    y = simulate(X)
    return y.mean() + at_points @ np.linalg.solve(among_runs + 1e-6 * np.eye(len(X)), y - y.mean())


def q2_in(folds, X):
    errors = np.concatenate([kriged(X[train], X[test]) - simulate(X[test]) for train, test in folds])
    return 1 - np.mean(errors**2) / simulate(X).var()


def fold_of(folds):
    return np.concatenate([np.full(len(test), k) for k, (_, test) in enumerate(folds)])[
        np.concatenate([test for _, test in folds]).argsort()
    ]


@pytest.mark.parametrize("name", LINKED)
def test_blocks_are_found_in_any_order(name):
    X, blocks = LINKED[name]
    groups, order = linked_runs(X), np.random.default_rng(1).permutation(len(X))
    assert_array_equal(groups[:, None] == groups, blocks[:, None] == blocks)
    assert_array_equal(linked_runs(X[order]), groups[order])


@pytest.mark.parametrize("name", ORDINARY)
def test_other_designs_keep_their_distinct_rows(name):
    X = np.array(ORDINARY[name], dtype=float)
    for inputs in (None, (X.min(), X.max())):
        assert_array_equal(groups_under(X, inputs), distinct_rows(X))
        if len(X) > 1:
            assert_array_equal(fold_of(splits_under(X, inputs)), fold_of(splits(5, None, None, X)))


@pytest.mark.parametrize("d", [1, 2, 5, 30])
@pytest.mark.parametrize("n", [8, 32, 256, 2048])
def test_space_filling_designs_keep_their_distinct_rows(n, d):
    rng = np.random.default_rng(n + d)
    for U in rng.random((n, d)), qmc.LatinHypercube(d, seed=rng).random(n), qmc.Sobol(d, seed=rng).random(n):
        skewed = stats.lognorm(1).ppf(U)
        for X, inputs in (U, (0, 1)), (U.round(2), (0, 1)), (skewed, None), (np.ceil(3 * skewed), None):
            assert_array_equal(groups_under(X, inputs), distinct_rows(X))


@pytest.mark.parametrize("name", DEPENDENT)
def test_a_sample_of_dependent_inputs_keeps_its_distinct_rows(name):
    assert_array_equal(groups_under(DEPENDENT[name], None), distinct_rows(DEPENDENT[name]))


@pytest.mark.parametrize("name", FLATTERING)
def test_q2_is_not_flattered(name):
    X = FLATTERING[name]
    folds = splits_under(X, (0, 1))
    # Other inputs matter in each variant, since one function's Q2 is a matter of luck.
    variants = [np.roll(X, shift, axis=1) for shift in range(min(X.shape[1], 8))]
    new = np.random.default_rng(1).random((500, X.shape[1]))
    fresh = np.mean([1 - np.mean((kriged(V, new) - simulate(new)) ** 2) / simulate(new).var() for V in variants])
    plain = np.mean([q2_in(splits(5, None, None, X), V) for V in variants])
    assert np.mean([q2_in(folds, V) for V in variants]) < min(fresh + 0.15, plain - 0.05)
    order = np.random.default_rng(1).permutation(len(X))
    assert_array_equal(fold_of(splits_under(X[order], (0, 1))), fold_of(folds)[order])


@pytest.mark.parametrize("name", ["saltelli", "two inputs", "morris", "time steps", "with forcing", "four runs"])
def test_blocks_are_found_under_inferred_laws(name):
    X, blocks = LINKED[name]
    groups = groups_under(X, None)
    assert_array_equal(groups[:, None] == groups, blocks[:, None] == blocks)


@pytest.mark.parametrize(("d", "decimals", "n_copied"), [(1, 5, 40), (3, 2, 40), (3, 6, 10), (20, 3, 40)])
def test_rounded_copies_stay_with_their_runs(d, decimals, n_copied):
    X = np.random.default_rng(0).random((40, d))
    for inputs in (None, (0, 1)):
        groups = groups_under(np.r_[X, X[:n_copied].round(decimals)], inputs)
        assert_array_equal(groups[40:], groups[:n_copied])
        assert groups.max() + 1 > 20


def test_a_walk_among_many_inputs_is_cut_into_long_stretches():
    folds = fold_of(splits_under(random_walk(400, 20, 0.05), (0, 1)))
    assert np.count_nonzero(np.diff(folds)) < 10


def test_a_long_saltelli_design_is_seldom_cut():
    X, blocks = saltelli(512, 8, second_order=True)
    folds = fold_of(evaluation_splits(X))
    assert np.mean(np.diff(folds)[np.diff(blocks) == 0] != 0) < 0.01


@pytest.mark.parametrize(("size", "d"), [(15, 6), (50, 6), (100, 8)])
def test_chained_trajectories_are_seldom_cut(size, d):
    X, blocks = morris(size, d)
    folds, order = fold_of(evaluation_splits(X)), np.random.default_rng(1).permutation(len(X))
    assert np.mean(np.diff(folds)[np.diff(blocks) == 0] != 0) < 0.15  # against 0.8 at random
    assert np.bincount(folds).max() < 0.3 * len(X)
    assert_array_equal(fold_of(evaluation_splits(X[order])), folds[order])


@pytest.mark.parametrize(("size", "d"), [(20, 5), (10, 4)])
def test_trajectories_that_crowd_their_levels_do_not_flatter_q2(size, d):
    """A new draw of the levels is as near to a run as the next step of a trajectory is."""
    X = morris(size, d)[0]
    new = np.random.default_rng(1).integers(0, 4, (1000, d)) / 3
    fresh = 1 - np.mean((kriged(X, new) - simulate(new)) ** 2) / simulate(new).var()
    assert q2_in(splits_under(X, None), X) < fresh + 0.1


@pytest.mark.parametrize("count", [2, 3, 5, 12])
def test_the_users_groups(count):
    X = np.random.default_rng(0).random((30, 2)).repeat(2, axis=0)
    labels, order = (np.random.default_rng(seed).permutation(60) for seed in (1, 2))
    labels %= count
    folds = fold_of(evaluation_splits(X, labels))
    assert folds.max() + 1 == min(count, 5)
    assert len(set(zip(labels, folds, strict=True))) == count
    renamed = np.array([f"run {99 - label}" for label in labels])
    assert_array_equal(fold_of(available_splits(X[order], renamed[order])), folds[order])
    cv = nested_cv(X, labels)
    for train, _ in evaluation_splits(X, labels):
        assert len(splits(cv, X[train], None, X[train], labels[train] if isinstance(cv, int) else None)) > 1


@pytest.mark.parametrize("function", [evaluation_splits, available_splits, nested_cv])
def test_one_group_is_an_error(function):
    with pytest.raises(ValueError, match="at least two groups"):
        function(ORDINARY["random"], ["a"] * 100)

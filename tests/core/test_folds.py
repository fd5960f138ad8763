"""Rows that were made from each other share a fold."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.designs import morris, radial, saltelli, time_steps

from rkhsmetamod._rounding import distinct_rows
from rkhsmetamod.core.folds import available_splits, evaluation_splits, nested_cv, splits
from rkhsmetamod.data.linked_runs import linked_runs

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
    "four runs": time_steps(4, 3)[0],
    "one row": [[1, 2, 3]],
}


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
    assert_array_equal(linked_runs(X), distinct_rows(X))
    if len(X) > 1:
        assert_array_equal(fold_of(evaluation_splits(X)), fold_of(splits(5, None, None, X)))


@pytest.mark.parametrize(("size", "d"), [(15, 6), (20, 5), (50, 6), (100, 8)])
def test_chained_trajectories_are_seldom_cut(size, d):
    X, blocks = morris(size, d)
    folds, order = fold_of(evaluation_splits(X)), np.random.default_rng(1).permutation(len(X))
    assert np.mean(np.diff(folds)[np.diff(blocks) == 0] != 0) < 0.15  # against 0.8 at random
    assert np.bincount(folds).max() < 0.3 * len(X)
    assert_array_equal(fold_of(evaluation_splits(X[order])), folds[order])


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

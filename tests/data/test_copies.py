"""Which columns copy an output, and which of those are results."""

import itertools

import numpy as np
import pytest

from rkhsmetamod.data.output_copies import copies_of


def printed(x, form):
    return np.array([float(format(value, form)) for value in x])


def runs(n=60, seed=0):
    X = np.random.default_rng(seed).random((n, 3))
    return X, np.exp(2 * X[:, 0]) + 4 * X[:, 1]


COPIES = {
    "equal": lambda y: y,
    "other units": lambda y: y * 1e-9,
    "Fahrenheit": lambda y: printed(1.8 * y + 32, ".2f"),
    "negated": lambda y: 1e6 - y,
    "one decimal": lambda y: printed(y, ".1f"),
    "three digits": lambda y: printed(y * 1.37e12, ".2e"),
    "truncated": lambda y: np.floor(100 * y),
    "single precision": lambda y: y.astype(np.float32),
    "gaps": lambda y: np.where(np.arange(len(y)) % 7 == 0, np.nan, y),
}


@pytest.mark.parametrize("form", COPIES)
@pytest.mark.parametrize("seed", range(5))
def test_copies(form, seed):
    X, y = runs(seed=seed)
    copy = COPIES[form](y)
    X[4, 1], y[5], y[6] = np.nan, np.nan, np.inf
    assert copies_of(y, np.column_stack([X, copy])) == [(3, True)]
    assert copies_of(copy, np.column_stack([y, X])) == [(0, True)]


def test_what_is_merely_close_is_no_copy():
    X, y = runs()
    assert copies_of(X[:, 0] + 1e-4 * X[:, 1], X) == []
    assert copies_of(printed(X[:, 0] + 0.01 * X[:, 1], ".4f"), X.round(4)) == []
    assert copies_of(y, np.column_stack([y > np.median(y), np.log(y), 0 * y, np.nan * y])) == []
    assert copies_of(0 * y, np.column_stack([X, 0 * y])) == copies_of(np.nan * y, X) == []
    assert copies_of(y, y[:, None], labelled=[0]) == []


@pytest.mark.parametrize("n", [8, 30, 300])
def test_an_input_that_the_output_follows_is_no_result(n):
    mistakes = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        for X in rng.random((n, 4)), rng.integers(0, 5, (n, 2)), np.repeat(rng.normal(size=(n, 3)), 5, axis=0):
            [(column, is_result)] = copies_of(2 * X[:, 0] + 1, X)[:1]
            assert column == 0
            mistakes += is_result
    assert mistakes == 0


def test_results_are_told_by_curves_pairs_and_labels():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.uniform(-np.pi, np.pi, (80, 3)), rng.integers(0, 9, 80)])
    ishigami = np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2
    for y in ishigami, X[:, 0] * X[:, 1], rng.normal(size=9)[X[:, 3].astype(int)], X[:, 0] + rng.normal(size=80):
        assert copies_of(y, np.column_stack([X, y]), labelled=[3]) == [(4, True)]


def test_designs():
    X = np.array(list(itertools.product([0.0, 1], repeat=3)))
    y = np.array([3.0, 1, 4, 1.5, 5, 9, 2, 6])
    assert copies_of(y, np.column_stack([X, y])) == [(3, True)]
    assert copies_of(X[:, 0], np.column_stack([X, X[:, 0]])) == [(0, False), (3, True)]
    p, q = np.array(list(itertools.product(range(5), repeat=2)), float).T
    assert copies_of(p, np.column_stack([p, q, p + q])) == [(0, False)]


def test_every_row_of_a_long_table_counts():
    X, y = runs(200_000)
    almost = y.copy()
    almost[123_456] += 0.5
    assert copies_of(y, np.column_stack([X, almost, y.round(3)])) == [(4, True)]

"""The parts of the curves' metamodel, each against a known answer."""

import numpy as np
import pandas as pd
import pytest

from rkhsmetamod.data.curve_grid import EVERY, Grid, split_names
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.measure import unit_uniform
from rkhsmetamod.models.curves import alignment
from rkhsmetamod.models.curves.components import principal_scores
from rkhsmetamod.models.curves.error_bars import noise_variances
from rkhsmetamod.models.curves.members import other_members, plain
from rkhsmetamod.models.curves.runs import CurveRuns

T, MOVES = np.linspace(0, 1, 400), np.linspace(-1, 1, 15)[:, None]


def curves_of(x, values, t):
    limits = np.array([[-np.inf], [np.inf]]).repeat(len(t), axis=1)
    return CurveRuns(Axes([unit_uniform()], [False]), x, values, Grid(pd.Index(t)), limits)


def test_shifts_are_found_whatever_the_height_and_level():
    curves = MOVES**2 + (2 + MOVES) * np.exp(-(((T - 0.5 - 0.25 * MOVES) / 0.05) ** 2))
    assert np.ptp(alignment.by_template(curves, stretch=False) - MOVES * [0.25, 0], axis=0).max() < 1e-3


def test_stretches_are_found_and_what_leaves_the_window_is_filled():
    def swing(t):
        return np.exp(-2 * t) * np.cos(25 * t)

    curves = swing(T * np.exp(-0.3 * MOVES))
    assert np.ptp(alignment.by_template(curves, stretch=True) - MOVES * [0, 0.3], axis=0).max() < 2e-3
    nodes, values, shares = alignment.completed(curves, MOVES * [0, 0.3])
    held = swing(np.minimum(nodes, np.exp(-0.3 * MOVES)))  # each curve's last value
    assert np.abs(values - swing(nodes))[:, shares == 1].max() < 1e-3
    assert (values - swing(nodes)) ** 2 @ shares @ np.ones(15) < (held - swing(nodes)) ** 2 @ shares @ np.ones(15)


def test_every_form_gives_its_curves_back():
    t, x = np.geomspace(1, 100, 60)[::-1], (MOVES + 1) / 2
    runs = curves_of(x, 0.1 + (1 + x) * np.exp(-((np.log(t) - 2 - 0.6 * x) ** 2)), t)
    members = [plain, *other_members(runs)]
    assert len(members) == 8
    for member in members:
        candidate = member(runs)
        np.testing.assert_allclose(candidate.form.curves(candidate.sample.scores, EVERY), runs.values, atol=0.02)


@pytest.mark.parametrize("shape", [(20, 7), (7, 20), (510, 520)])
def test_principal_scores_match_the_singular_values(shape):
    rng = np.random.RandomState(0)
    table, weights = rng.randn(shape[0], 3) @ rng.randn(3, shape[1]) + 7, rng.rand(shape[1])
    vectors, roots, _ = np.linalg.svd((table - table.mean(axis=0)) * weights**0.5, full_matrices=False)
    scores, shares = principal_scores(table, weights)
    np.testing.assert_allclose(shares, roots[:3] ** 2 / (roots @ roots))
    np.testing.assert_allclose(np.abs(scores), np.abs(vectors[:, :3]) * shape[0] ** 0.5, atol=1e-6)


def test_noise_is_told_from_a_step_that_moves():
    rng, t = np.random.RandomState(0), T[::4]
    x = rng.rand(40, 1)
    noisy, stepped = curves_of(x, x * t + 0.1 * rng.randn(40, 100), t), curves_of(x, 1.0 * (t > x), t)
    assert noise_variances(noisy, plain(noisy)).mean() == pytest.approx(0.01, rel=0.2)
    candidate = plain(stepped)
    assert noise_variances(stepped, candidate).mean() < 0.1 * np.sum(candidate.left_out_errors() ** 2) / 40


def test_replicates_show_a_noise_that_moves_whole_curves():
    x = np.repeat(np.linspace(0, 1, 10), 4)[:, None]
    runs = curves_of(x, x + np.tile([-1, -1, 1, 1], 10)[:, None] * [0.1, 0.3], [0, 1])
    np.testing.assert_allclose(noise_variances(runs, plain(runs)), np.array([0.1, 0.3]) ** 2 * 4 / 3)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["T_0", "T_0.5", "T_1e2"], ("T", [0, 0.5, 100])),
        (["CO2_day1", "CO2_day2"], ("CO2_day", [1, 2])),
        (["u_-1.5", "u_2"], ("u", [-1.5, 2])),
        (["T-1", "T-2"], ("T", [1, 2])),
        (["T_0p5 (K)", "T_1,5 (K)"], ("T (K)", [0.5, 1.5])),
        (["T(0)", "T(1)"], ("T", [0, 1])),
        (["a1_b1", "a2_b2"], None),
        (["low", "high"], None),
    ],
)
def test_points_from_names(names, expected):
    assert split_names(names) == expected


def test_thinning_keeps_the_ends_and_the_whole_weight():
    grid = Grid(pd.Index(np.arange(1000.0)[::-1]))
    late = grid.labels >= 400
    assert list(grid.labels[grid.thinned(4)]) == [0, 333, 666, 999]
    assert list(grid.labels[grid.thinned(2, late)]) == [400, 999]
    columns, weights = grid.quadrature(late)
    assert len(columns) == 256
    assert weights @ grid.labels[columns] ** 2 == pytest.approx(grid.weights[late] @ grid.labels[late] ** 2, rel=1e-3)

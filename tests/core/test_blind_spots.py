"""Blind spots vanish on the runs, and good designs have none."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support.design_kinds import DESIGNS

from rkhsmetamod import KrigingRegressor
from rkhsmetamod.core.blind_spots import find_blind_spots
from rkhsmetamod.core.estimators.metamodel import fitted_function
from rkhsmetamod.inputs.canonical_order import CanonicalOrder
from rkhsmetamod.inputs.declared import distribution_law
from rkhsmetamod.sensitivity.uncertainty.blind_spots import errors_in_blind_spots


def spots_of(U, law=None):
    law = law or stats.uniform()
    laws = [distribution_law(f"x{a}", law) for a in range(U.shape[1])]
    positions = np.column_stack([laws[0].positions(law.ppf(u)) for u in U.T])
    return find_blind_spots(laws, positions, CanonicalOrder.of(laws, positions, U.sum(axis=1)))[0]


@pytest.mark.parametrize("law", [stats.uniform(), stats.lognorm(1)])
def test_random_designs_seldom_have_any(law):
    rng = np.random.default_rng(0)
    found = [spots_of(rng.random((n, d)), law) for n in (12, 30, 100, 400) for d in (2, 6, 14) for _ in range(5)]
    assert sum(spots is not None for spots in found) <= 1


@pytest.mark.parametrize("kind", ["one at a time", "two levels", "Morris", "part of the ranges", "an input fixed"])
def test_bad_designs_have_them_and_they_vanish_on_the_runs(kind):
    U = DESIGNS[kind](80, 5, np.random.default_rng(0))
    spots, everywhere = spots_of(U), stats.qmc.Sobol(5, seed=0).random(4096)
    unseen = spots.values(everywhere) @ spots.directions
    assert_allclose(unseen.T @ unseen / 4096, np.eye(unseen.shape[1]), atol=0.05)
    assert np.mean((spots.values(U) @ spots.directions) ** 2) < 0.03
    assert np.abs(spots.roots(U)).max() < 1e-4
    assert np.sum(spots.roots(everywhere) ** 2, axis=1).mean() > 0.1


def test_what_they_may_hide_does_not_depend_on_their_basis():
    """Rounding chooses it, so the intervals would differ between processors."""
    U = DESIGNS["one at a time"](30, 3, np.random.default_rng(0))
    spots, function = spots_of(U), fitted_function(KrigingRegressor(inputs=(0, 1)).fit(U, U @ [1, 2, 3]))
    rotated = replace(spots, directions=spots.directions @ stats.ortho_group.rvs(spots.directions.shape[1], 1, 0))
    first, second = (
        errors_in_blind_spots(each, function, 1.0, [np.linspace(0, 1, 5)] * 3) for each in (spots, rotated)
    )
    assert_allclose(first.along, second.along, atol=1e-6)
    assert_allclose(first.across, second.across, atol=1e-6)

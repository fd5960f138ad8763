"""The blend's parts against independent answers, and the whole on long and wide tables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support.indices import covers, hypercube, near

from rkhsmetamod import analyze
from rkhsmetamod.core.variance_scaling import variance_factors
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.declared import distribution_law
from rkhsmetamod.inputs.measure import Measure
from rkhsmetamod.models.blend.extrapolation import tail_errors
from rkhsmetamod.models.blend.limits import output_limits
from rkhsmetamod.models.blend.link_choice import candidate_links
from rkhsmetamod.models.blend.screening import screen
from rkhsmetamod.models.blend.stacking import stack
from rkhsmetamod.models.kriging.heteroscedastic import varying_noise
from rkhsmetamod.models.kriging.observations import Observations


def test_links_invert_and_have_their_slopes():
    y = np.random.default_rng(0).uniform(0.05, 0.9, 9)
    for link in [link.standardised(y) for link in candidate_links(y, 0, 1)]:
        assert_allclose(link.output(link.latent(y)), y)
        assert_allclose(link.slopes(y), (link.latent(y + 1e-7) - link.latent(y - 1e-7)) / 2e-7, rtol=1e-6)


def test_stacking_finds_the_best_mixture():
    rng = np.random.default_rng(0)
    errors = rng.standard_normal((6000, 4)) * [1, 2, 1.5, 30] + 0.5 * rng.standard_normal((6000, 1))
    simplex = {"bounds": [(0, 1)] * 4, "constraints": optimize.LinearConstraint(np.ones(4), 1, 1)}
    best = optimize.minimize(lambda w: np.mean((errors @ w) ** 2), np.full(4, 0.25), **simplex).x
    assert_allclose(stack(errors), best, atol=0.01)


def test_calibration_finds_how_much_too_sure_error_bars_are():
    rng = np.random.default_rng(0)
    variances = rng.lognormal(size=1000)
    errors = np.sqrt(9 * variances + 0.5) * rng.standard_normal(1000)
    factor = variance_factors(errors, variances[None], 0.5).item()
    assert 0.95 <= np.mean(errors**2 <= 1.96**2 * (factor * variances + 0.5)) < 0.995
    assert (
        variance_factors(rng.standard_normal(1000), 0.01 * variances[None], 1.0).item() < 2
    )  # noise alone widens nothing


def test_noise_varies_only_where_it_does():
    rng = np.random.default_rng(0)
    features, everywhere = rng.random((6, 300)), np.ones(300, bool)
    assert [varying_noise(rng.chisquare(1, 300), everywhere, features) for _ in range(20)] == [None] * 20
    truth = np.exp(4 * features[2])
    assert_allclose(varying_noise(truth * rng.chisquare(1, 300), everywhere, features), truth, rtol=0.5)


@pytest.mark.parametrize(
    ("y", "limits"),
    [
        (np.maximum(np.linspace(0, 1, 50), 0.3), (0.3, np.inf)),
        (np.linspace(0.01, 0.99, 100), (-np.inf, np.inf)),
        (np.repeat(np.arange(5.0, 15), 8), (-np.inf, np.inf)),
        (-np.logspace(-4, 0, 50), (-np.inf, -1e-7)),
    ],
)
def test_limits_are_found_only_where_runs_crowd(y, limits):
    assert_allclose(output_limits(y), limits)


def test_a_link_never_saturates_at_a_bound_that_is_only_a_device():
    y = np.linspace(-1, 1, 50) ** 3
    for link in candidate_links(y, -9, 9):
        low, high = link.standardised(y).output(np.array([-1e4, 1e4]))
        assert low < -20
        assert high > 20


def test_a_pole_is_tried_near_the_runs_only_if_they_crowd_against_it():
    y = np.r_[np.linspace(0, 0.01, 20), 0.4, 0.7, 1]
    links = [link for link in candidate_links(y, -9, 9) if link.width == np.inf]
    assert_allclose(max(link.anchor for link in links if link.sign > 0), -0.01)
    assert_allclose(min(link.anchor for link in links if link.sign < 0), 1.3)


def test_a_member_that_explodes_in_the_tails_loses_its_weight():
    """The second member is the better one at the runs. Beyond them, each of its fits runs away differently."""
    axes, rng = Axes.of([distribution_law("x", stats.norm())]), np.random.default_rng(0)
    positions = np.linspace(0.2, 0.8, 30)[:, None]

    def fits(size):
        return [lambda P, c=c: c * (3 * P[:, 0] - 1.5) ** 9 for c in size * rng.normal(size=6)]

    errors = rng.standard_normal((30, 2)) * [0.03, 0.01]
    assert stack(errors)[1] > 0.8
    assert stack(np.vstack([errors, tail_errors(axes, positions, [fits(1e-4), fits(0.3)])]))[1] < 0.1


def test_a_ridge_along_no_axis():
    def ridge(U):
        return np.exp(-12 * (U @ [1, -0.8, 0.6, 0.4] - 0.6) ** 2)

    U, new = hypercube(60, 4), hypercube(500, 4, 1)
    blend, plain = (
        1 - analyze(U, ridge(U), (0, 1), method).model.score(new, ridge(new)) for method in ("auto", "kriging")
    )
    assert blend < min(1e-3, plain / 20)


@pytest.mark.statistical
def test_a_three_way_effect_among_ninety_inputs():
    U = np.random.default_rng(0).random((350, 90))
    Z = (U - 0.5) * 12**0.5
    result = analyze(U, Z[:, 5] + Z[:, 70] * Z[:, 80] + Z[:, 20] * Z[:, 30] * Z[:, 40], (0, 1))
    total = np.isin(np.arange(90), [5, 70, 80, 20, 30, 40]) / 3
    near(result.indices["ST"], total, 0.01)
    covers(result, (np.arange(90) == 5) / 3, total, widest=0.1)


def test_screening_keeps_inputs_that_all_have_too_many_levels_to_test():
    rng, levels = np.random.default_rng(0), np.arange(14.0)
    axes = Axes([Measure(levels, np.full(14, 1 / 14), levels)] * 31, [True] * 31)
    runs = Observations(axes, rng.choice(levels, (120, 31)), rng.standard_normal(120))
    screening = screen(runs)
    assert screening.inputs == list(range(31))
    assert_allclose(screening.runs.y, runs.y)


def test_more_inputs_matter_than_the_members_can_take():
    U, slopes = np.random.default_rng(0).random((130, 70)), np.linspace(1, 2, 70)
    near(analyze(U, U @ slopes, (0, 1)).indices["S1"], slopes**2 / (slopes @ slopes), 0.002)

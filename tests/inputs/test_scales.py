"""The scales on which a model may read an input."""

import numpy as np
import pytest
from scipy import stats

from rkhsmetamod.inputs.declared import distribution_law
from rkhsmetamod.inputs.laws import discrete_law, uniform_law
from rkhsmetamod.inputs.scales import candidate_scales

LAWS = [
    stats.norm(5, 1),
    stats.norm(-5, 1),
    stats.lognorm(1.5),
    stats.gumbel_r(),
    stats.weibull_min(0.8),
    stats.gamma(0.1),
    stats.lognorm(4),
    stats.t(3),
    stats.cauchy(),
    stats.beta(2, 5),
    stats.norm(1e9, 1e-2),
    stats.poisson(30),
]


@pytest.mark.parametrize("distribution", LAWS)
def test_every_scale_rises_and_is_finite_over_the_whole_law(distribution):
    law = distribution_law("x", distribution)
    positions = np.linspace(law.measure.nodes[0], law.measure.nodes[-1], 999)
    for scale in filter(None, candidate_scales(law).values()):
        assert np.isfinite(scale(positions)).all()
        assert (np.diff(scale(positions)) >= 0).all()
        assert scale(positions[-1]) > scale(positions[0])


@pytest.mark.parametrize("distribution", [stats.lognorm(0.7), stats.gumbel_r(4), stats.gamma(3), stats.logistic(2, 1)])
def test_scales_are_what_they_are_called(distribution):
    law, scores = distribution_law("x", distribution), np.linspace(-2.5, 2.5, 30)
    values = distribution.ppf(stats.norm.cdf(scores))
    truths = {"value": values, "normal score": scores}
    if values[0] > 0:
        truths |= {"logarithm": np.log(values), "square root": values**0.5, "reciprocal": -1 / values}
    for name, scale in candidate_scales(law).items():
        scaled = scale(law.positions(values)) if scale else law.positions(values)
        assert np.corrcoef(scaled, truths[name])[0, 1] > (0.999 if name == "normal score" else 1 - 1e-9)


def test_scales_that_cannot_matter_are_not_offered():
    two_levels = discrete_law("x", "", np.array([1.0, 9]), np.ones(2))
    for law in uniform_law("x", 0, 1), uniform_law("x", 1e6, 1e6 + 1), distribution_law("x", stats.norm()), two_levels:
        assert not any(candidate_scales(law).values())

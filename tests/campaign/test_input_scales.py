"""Campaigns whose inputs span decades, or have tails, on simulators whose best result is 0."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from rkhsmetamod import KnowledgeGradient

DECADES = {"a": (0.001, 1), "b": (1, 100)}


def bowl_in_logarithms(a, b):
    u, v = np.log10(a) + 2, np.log10(b) - 0.7
    return -(u**2) - v**2 - u * v / 2


def after_runs(inputs, simulator, count):
    campaign = KnowledgeGradient(inputs=inputs)
    for _ in range(count):
        point = campaign.ask()
        campaign.tell(point, simulator(**point))
    return campaign


@pytest.mark.parametrize(
    ("inputs", "simulator"),
    [
        (DECADES, bowl_in_logarithms),
        (DECADES, lambda a, b: -10 * (a - 0.7) ** 2 - 10 * (b / 100 - 0.4) ** 2),
        (
            {"a": stats.lognorm(1), "b": stats.lognorm(0.4)},
            lambda a, b: -((np.log(a) + 0.7) ** 2) - 4 * (np.log(b) - 0.2) ** 2,
        ),
    ],
)
def test_the_optimum_is_found_on_either_scale(inputs, simulator):
    assert simulator(**after_runs(inputs, simulator, 15).best()) > -0.01


def test_a_copy_predicts_the_same_and_an_older_belief_keeps_its_axes():
    campaign, point = after_runs(DECADES, bowl_in_logarithms, 10), {"a": 0.02, "b": 3}
    assert pickle.loads(pickle.dumps(campaign)).predict(point) == campaign.predict(point)
    assert [scale.name for scale in campaign._belief.feature_map.scales] == ["logarithm"] * 2
    assert not replace(campaign._belief, learns_scales=False).feature_map.scales

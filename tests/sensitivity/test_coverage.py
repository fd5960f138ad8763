"""Intervals and bands hold the truth about as often as they say, and would not at half their width."""

import numpy as np
import pytest
from support.indices import hypercube, true_indices

from rkhsmetamod import analyze

pytestmark = pytest.mark.filterwarnings("ignore:The fit is poor")


def valley(U):
    return np.abs(U[:, 0] + 0.7 * U[:, 1] - 0.9) + 0.6 * U[:, 2] * U[:, 3] + 0.2 * np.sin(5 * U[:, 3])


def peak(U):
    return 1 / (0.3 + (U[:, 0] - 0.7 * U[:, 1]) ** 2 + 0.5 * U[:, 2] ** 2) + U[:, 3]


@pytest.mark.parametrize(("method", "designs"), [("auto", 5), ("kriging", 8)])
@pytest.mark.statistical
def test_intervals_and_bands_cover(method, designs):
    excesses, bands, half_bands, new = [], [], [], hypercube(300, 4, 99)
    for function, noise in (valley, 0), (peak, 0.15):
        truths = dict(zip(("S1", "ST"), true_indices(function, 4), strict=True))
        for seed in range(designs):
            U = hypercube(50, 4, seed)
            result = analyze(U, function(U) + noise * np.random.default_rng(seed).standard_normal(50), (0, 1), method)
            for key, truth in truths.items():
                estimate, low, high = (result.indices[key + end].to_numpy() for end in ("", "_low", "_high"))
                excesses += list(
                    np.abs(truth - estimate) / (np.where(truth > estimate, high - estimate, estimate - low) + 1e-9)
                )
            mean, sd = result.model.predict(new, return_std=True)
            bands.append(np.mean(np.abs(mean - function(new)) <= 1.96 * sd))
            half_bands.append(np.mean(np.abs(mean - function(new)) <= 0.98 * sd))
    assert np.mean(np.array(excesses) <= 1) >= 0.88 > np.mean(np.array(excesses) <= 0.5)
    assert 0.88 < np.mean(bands) < 0.995
    assert np.mean(half_bands) < 0.88

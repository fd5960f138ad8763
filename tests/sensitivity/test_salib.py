import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.stats import qmc

from rkhsmetamod import analyze


@pytest.fixture(scope="module")
def result():
    X = 2 * qmc.LatinHypercube(4, seed=0).random(60) - 1
    problem = {"names": list("abcd"), "bounds": [[-1, 1]] * 4, "groups": ["g", "h", "g", "k"]}
    return analyze(X, X[:, 0] * X[:, 1] + X[:, 0] * X[:, 2] + X[:, 3] / 3**0.5, problem, "kriging")


def test_it_stays_a_dict_by_input(result):
    salib = result.to_salib()
    assert list(salib) == ["names", "S1", "S1_conf", "ST", "ST_conf", "S2", "S2_conf"]
    assert json.loads(json.dumps(salib, default=np.ndarray.tolist))["names"] == list("abcd")


def test_frames_and_bars(result):
    total, first, second = result.to_salib().to_df()
    assert_allclose([total["ST"], first["S1"]], np.array([[2, 1, 1, 1], [0, 0, 0, 1]]) / 3, atol=0.01)
    assert list(second.index)[:4] == [("a", "b"), ("a", "c"), ("a", "d"), ("b", "c")]
    assert_allclose(second["S2"], np.array([1, 1, 0, 0, 0, 0]) / 3, atol=0.01)
    axes = result.to_salib().plot(Figure().subplots(1, 3))
    assert_allclose([bar.get_height() for bar in axes[2].patches], second["S2"])
    with pytest.raises(ValueError, match="3 axes"):
        result.to_salib().plot(axes[0])


def test_by_group(result):
    total, first, second = result.to_salib(by_group=True).to_df()
    assert list(total.index) == ["g", "h", "k"]
    assert_allclose(
        [total["ST"], first["S1"], second["S2"]], np.array([[2, 1, 1], [1, 0, 1], [1, 0, 0]]) / 3, atol=0.01
    )
    assert second["S2_conf"].between(0, 0.05).all()

"""SciPy's laws, old and new, become measures with the moments that SciPy gives them."""

import numpy as np
import pytest
from scipy import stats

from rkhsmetamod import RKHSRegressor, load, save
from rkhsmetamod.inputs.declared import read_inputs

LISTED = {"values": ([0.1, 0.25, 0.7], [0.25, 0.25, 0.5])}
# Each is made late, since older releases of SciPy lack some.
LAWS = {
    "truncate": (lambda: stats.truncate(stats.Normal(), 0, 2), "continuous"),
    "exp": (lambda: stats.exp(stats.Normal(mu=1, sigma=0.3)), "continuous"),
    "abs": (lambda: stats.abs(stats.Normal()), "continuous"),
    "inverse": (lambda: 1 / stats.Uniform(a=1, b=2), "continuous"),
    "order": (lambda: stats.order_statistic(stats.Uniform(a=0, b=1), r=2, n=4), "continuous"),
    "mixture": (lambda: stats.Mixture([stats.Normal(), stats.Normal(mu=2)]), "continuous"),
    "pole": (lambda: stats.dgamma(0.5), "continuous"),
    "binomial": (lambda: stats.Binomial(n=4, p=0.3), "discrete"),
    "poisson_binom": (lambda: stats.poisson_binom([0.1, 0.5, 0.7]), "discrete"),
    "shifted poisson": (lambda: stats.poisson(3, loc=0.1), "discrete"),
    "shifted binom": (lambda: stats.binom(40, 0.5, loc=-0.7), "discrete"),
    "listed": (lambda: stats.rv_discrete(**LISTED), "discrete"),
    "shifted list": (lambda: stats.rv_discrete(**LISTED)(loc=0.2), "discrete"),
}


def made(name):
    try:
        return LAWS[name][0]()
    except AttributeError:
        pytest.skip("this SciPy is too old")


@pytest.mark.parametrize("name", LAWS)
def test_a_law_keeps_its_mean_and_variance(name):
    distribution = made(name)
    (law,) = read_inputs([distribution], ["x"])
    values, weights = law.axis.values(law.measure.nodes), law.measure.weights
    variance = distribution.var() if hasattr(distribution, "var") else distribution.variance()
    assert law.kind == LAWS[name][1]
    assert "\n" not in law.description
    assert weights @ values == pytest.approx(distribution.mean(), abs=1e-4)
    assert weights @ (values - weights @ values) ** 2 == pytest.approx(variance, rel=1e-3)


@pytest.mark.parametrize("name", ["poisson_binom", "shifted list", "shifted poisson"])
def test_a_model_with_a_discrete_law_is_saved(tmp_path, name):
    distribution = made(name)
    X = distribution.ppf(np.linspace(0.02, 0.98, 30))[:, None]
    save(model := RKHSRegressor(inputs=[distribution]).fit(X, X[:, 0]), tmp_path / "model")
    loaded = load(tmp_path / "model")
    assert loaded.inputs[0].mean() == distribution.mean()
    assert (loaded.predict(X) == model.predict(X)).all()


@pytest.mark.parametrize(
    ("distribution", "message"), [(stats.gamma, r"write gamma\(a\)"), (stats.norm([0, 1]), "an array of laws")]
)
def test_what_is_not_one_law_is_refused(distribution, message):
    with pytest.raises(ValueError, match=message):
        read_inputs([distribution], ["x"])
